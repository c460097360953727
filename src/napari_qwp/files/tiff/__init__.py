"""Plain, ImageJ and OME TIFF, through tifffile. Start at `reader` and `writer`.

`pixels` and `fax` decode. `tags`, `imagej`, `ome_xml` and `vendors` account for the
metadata, and `ome_set` finds the files of a set.
"""
