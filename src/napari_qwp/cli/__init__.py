"""The ``napari-qwp`` command. Start at `main`.

`flags` and `finders` become `instructions`, and `paths` pairs the files. `batch` goes
through them, and `filling` does one: `resume` tells if it is done, and `marking` what
to fill.
"""
