"""The ground floor: what every part uses, and nothing that knows of inpainting.

Start at `types` and `boxes`. `axes` and `arguments` make sense of a caller's arrays;
`cancel`, `progress`, `threads` and `compiled` say how work runs.
"""
