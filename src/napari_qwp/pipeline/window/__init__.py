"""What the window around one region goes through. Start at `steps`."""
