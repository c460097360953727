"""The formats, in the order in which they are asked whether a file is theirs."""

from napari_qwp.files.microscope.leica import LIF
from napari_qwp.files.microscope.nikon import ND2
from napari_qwp.files.microscope.zeiss import CZI
from napari_qwp.files.photo.bmp import BMP
from napari_qwp.files.photo.jpeg import JPEG
from napari_qwp.files.photo.png import PNG
from napari_qwp.files.photo.webp import WEBP
from napari_qwp.files.tiff.writer import OME_TIFF, PLAIN_TIFF
from napari_qwp.files.zarr.writer import OME_ZARR, PLAIN_ZARR

FORMATS = (
    *(PLAIN_TIFF, OME_TIFF, PNG, JPEG, BMP, WEBP),
    *(CZI, ND2, LIF, PLAIN_ZARR, OME_ZARR),
)
