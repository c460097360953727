"""Formats of one plane: a module for each, and what they share in `plane`."""
