"""One plane of the user's image: its pixels, mask, noise and scale.

Start at `source`, which reads it. `scene` gathers those that may inform one another.
"""
