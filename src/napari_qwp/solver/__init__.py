"""M1, M2 and the passes after them, on float planes from 0 to 255.

Start at `restore`, which runs the recipe that `presets` chooses. `iteration` is the
paper's loop.
"""
