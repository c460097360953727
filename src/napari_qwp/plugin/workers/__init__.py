"""Doing the model's work away from the GUI thread. Start at `runner`."""
