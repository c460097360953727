"""From arrays as users have them to the solver's planes, and back.

Start at `api`, which hands an array to `eager` or `lazy`. `planes` reads it, `regions`
says where to work, `window` fills each region, and `stack` brings in other slices.
"""
