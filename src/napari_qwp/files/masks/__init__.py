"""Masks in files: `mask_file` lays one over an image, and `marks` reads its paint.

ImageJ's selections are read by `outlines`, and turned into pixels by `figures`.
"""

from napari_qwp.files.masks.mask_file import read_mask as read_mask
