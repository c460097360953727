"""From masks to the pixels of a result, mostly away from the GUI thread.

Start at `history`, which says what a result is made of. `refill` makes the next one
out of `fill_job`s, `patching` a preview, and `store` a result on disk.
"""
