"""Small holes, predicted from their surroundings with no iteration.

Start at `routes`, which chains `rims`, `autoregression`, `echoes` and `likeness` for
each kind of hole. `pieces` cuts a mask into such holes.
"""
