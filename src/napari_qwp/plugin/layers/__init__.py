"""napari's layers, with no Qt: reading them, placing them, and adding new ones.

`arrays`, `geometry` and `origins` say what a layer holds, where it lies and what made
it; `paint` what a mask marks, `sight` what can be seen, and `results` adds to that.
"""
