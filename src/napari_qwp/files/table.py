"""The formats, in the order in which they are asked whether a file is theirs."""

from napari_qwp.files.photo.jpeg import JPEG
from napari_qwp.files.photo.png import PNG
from napari_qwp.files.tiff.writer import OME_TIFF, PLAIN_TIFF
from napari_qwp.files.zarr.writer import OME_ZARR, PLAIN_ZARR

FORMATS = (PLAIN_TIFF, OME_TIFF, PNG, JPEG, PLAIN_ZARR, OME_ZARR)
