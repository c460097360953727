"""Image inpainting with directional quasi-analytic spline wavelet packets."""

from napari_qwp.pipeline.api import Cancelled, estimate_error, inpaint
from napari_qwp.pipeline.masks import filled_pixels
from napari_qwp.record import VERSION as __version__
from napari_qwp.settings import Tuning

__all__ = [
    "Cancelled",
    "Tuning",
    "__version__",
    "estimate_error",
    "filled_pixels",
    "inpaint",
]
