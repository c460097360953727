"""Image files: their pixels, their metadata, and writing them safely.

Start at `formats`, which opens any file as a `picture`. Each format meets `contract`
and has a line in `table`. `blocks`, `stream` and `atomic` get pixels onto the disk.
"""
