"""Where to work.

`small_holes` sets aside what can be predicted, `plan` covers the rest with
regions, and `frame` adds their context.
"""
