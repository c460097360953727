"""What can be done to an image and how, with no Qt. Start at `repair`."""
