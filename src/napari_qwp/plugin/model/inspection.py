"""Work that shows how far to trust a fill."""

from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image

from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Array
from napari_qwp.plugin.layers.geometry import View, with_slice_read
from napari_qwp.plugin.layers.results import FILLED_KEY, add_difference, add_filled
from napari_qwp.plugin.model.filling.kernels import wait_to_fill
from napari_qwp.plugin.model.measures import difference
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.wording import tail
from napari_qwp.plugin.model.work import Monitor, Work


def expected_error(repair: Repair) -> Work[list[float]]:
    """Estimate the error of each source's fill, and tell the user."""
    inputs, settings = repair.ready(), repair.settings()
    refills = [repair.refill(source, inputs.use) for source in inputs.sources]

    def compute(monitor: Monitor) -> list[float]:
        wait_to_fill(monitor, settings)
        return [
            refill.job(refill.all_coats(monitor.cancelled), settings).expected_error(
                monitor
            )
            for refill in monitor.each(refills)
        ]

    def deliver(errors: list[float]) -> str:
        lines = ["Expected error of the filled pixels (RMS, in the image's units):"]
        for source, error in zip(inputs.sources, errors, strict=True):
            low, high = source.contrast_limits
            lines.append(
                f"{tail(source.name)}: {float(f'{error:.3g}'):g}, "
                f"or {error / (high - low):.1%} of the contrast range"
            )
        return "\n".join(lines)

    return Work("Estimating", compute, deliver, inputs.layers)


def show_difference(viewer: ViewerModel, result: Image) -> Work[tuple[Array, float]]:
    """Add a layer of what a result changed."""
    source, view = origins.root_of(viewer, result), View.of(viewer, result)
    if source is result:
        raise ValueError("The image that this result was made from is gone.")
    after, before = map(arrays.full_resolution, (result, source))
    if tuple(after.shape) != tuple(before.shape):
        raise ValueError(
            f"The result is {after.shape}, but its source is now {before.shape}."
        )

    def deliver(found: tuple[Array, float]) -> str:
        add_difference(viewer, result, *found)
        return "Orange is brighter than the original, and blue is darker."

    compute = partial(difference, after, before, view)
    return Work(
        "Subtracting", lambda m: compute(m.cancelled), deliver, [result, source]
    )


def show_filled(viewer: ViewerModel, result: Image) -> Work[Array]:
    """Add a layer of the pixels that a result made up."""
    filled, view = result.metadata[FILLED_KEY], View.of(viewer, result)

    def compute(monitor: Monitor) -> Any:
        return with_slice_read(filled.astype(np.uint8), view, monitor.cancelled)[0]

    def deliver(found: Array) -> str:
        add_filled(viewer, result, found)
        return "The marked pixels were made up: they are not measurements."

    return Work("Marking", compute, deliver, [result])
