"""What the window around one region goes through. Start at `steps`.

`solving` estimates its planes, each on the scale that `scaled` holds. `grain` adds the
noise that `roughness` measures, and `counts` keeps the mean of few counts.
"""
