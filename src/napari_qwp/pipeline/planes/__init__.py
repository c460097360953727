"""One plane of the user's image: its pixels, mask, noise and scale.

Start at `source`, which reads it. `scene` gathers those that may inform one another.
`noise` measures it and `photons` evens its noise out; `compression` tames a wide range,
and `intensity` stretches the result to the solver's scale.
"""
