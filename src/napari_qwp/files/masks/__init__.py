"""Masks in files: `mask_file` lays one over an image, and `marks` reads its paint."""

from napari_qwp.files.masks.mask_file import read_mask as read_mask
