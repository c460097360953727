"""Pixel sizes that instruments keep in headers of their own."""

import re
from collections.abc import Iterator
from contextlib import suppress

from tifffile import TiffFile

from napari_qwp.files.units import Step, steps_of

_MICRONS_IN_A_METRE = 1e6


def vendor_steps(tiff: TiffFile) -> dict[str, Step]:
    """Return the steps in a vendor's header. They overrule a nominal 72 dpi."""
    # A header that is not as expected is only named among what is not carried.
    with suppress(LookupError, TypeError, ValueError, AttributeError, SyntaxError):
        return steps_of(**{axis: (size, unit) for axis, size, unit in _sizes(tiff)})
    return {}


def _sizes(tiff: TiffFile) -> Iterator[tuple[str, object, object]]:
    if (stk := tiff.stk_metadata) and stk.get("SpatialCalibration"):
        for axis in "XY":
            yield axis, stk[f"{axis}Calibration"], stk["CalibrationUnits"]
    elif metaseries := tiff.metaseries_metadata:
        plane = metaseries["PlaneInfo"]
        for axis in "XY" if plane["spatial-calibration-state"] else "":
            size = plane[f"spatial-calibration-{axis.lower()}"]
            yield axis, size, plane["spatial-calibration-units"]
    elif lsm := tiff.lsm_metadata:
        for axis in "XYZ":
            yield axis, lsm[f"VoxelSize{axis}"] * _MICRONS_IN_A_METRE, "um"
        yield "T", lsm.get("TimeIntervall"), "s"
    elif fei := tiff.fei_metadata:
        for axis, key in ("X", "PixelWidth"), ("Y", "PixelHeight"):
            yield axis, fei["Scan"][key] * _MICRONS_IN_A_METRE, "um"
    elif sem := tiff.sem_metadata:
        _, size, unit = sem.get("ap_image_pixel_size") or sem["ap_pixel_size"]
        yield from ((axis, size, unit) for axis in "XY")
    elif tiff.is_svs:
        microns = re.findall(r"\|MPP = ([\d.]+)", tiff.pages.first.description)[0]
        yield from ((axis, microns, "um") for axis in "XY")
