"""What the other slices of a stack add to a fill. Start at `groups`."""
