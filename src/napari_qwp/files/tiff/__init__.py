"""Plain, ImageJ and OME TIFF, through tifffile. Start at `reader` and `writer`."""
