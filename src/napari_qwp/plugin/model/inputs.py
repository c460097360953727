"""The layers that a run would use, and whether it can."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import dask.array as da
import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer

from napari_qwp.base.boxes import Box, whole
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.placement import Placement
from napari_qwp.plugin.model.fill_job import FillJob
from napari_qwp.settings import Settings

# A larger mask is not searched for paint on the GUI thread; the run does that.
MAX_SEARCHED_PIXELS = 2**25


@dataclass(frozen=True)
class Inputs:
    """What the user has chosen, as it lies on screen at one moment.

    Attributes
    ----------
    sources : list of Image
        One layer, or the channels of one image.
    mask, label
        The Labels layer, and the one label to use. Either may be None.
    view, placement
        How the sources are shown, and where the mask lies over them.
    whole_stack : bool
        Whether to fill every slice, or what is on screen.
    stack_axis : int or None
        The layers' axis along which slices help one another.
    """

    sources: list[Image]
    mask: Labels
    label: int | None
    view: View
    placement: Placement | None
    whole_stack: bool
    stack_axis: int | None

    def check(self, settings: Settings) -> None:
        """Raise a ValueError that says why these inputs cannot be inpainted."""
        if self.mask is None and settings.sigma == 0 and not self._may_hold_nan:
            raise ValueError(
                "Press New mask and paint over the damage, or use Find defects."
            )
        if not (self.whole_stack or self.view.on_screen):
            raise ValueError("The sliders are outside this image. Move them onto it.")

    def notes(self, viewer: ViewerModel, settings: Settings) -> list[str]:
        """Return what the user should know before a run."""
        notes = []
        if self.mask is None and settings.sigma == 0:
            notes.append("With no mask, only NaN and infinite pixels are filled.")
        elif settings.sigma == 0 and self._mask_is_empty():
            notes.append(
                "Paint over the damage, then press Inpaint."
                if self.label is None
                else f"Nothing is painted with label {self.label} yet."
            )
        if self.placement is not None and not self.placement.exact:
            notes.append(
                f"The mask {self.placement.mask_shape} is placed on the image "
                f"{self.view.shape} as it appears on screen."
            )
        if len(self.view.shown) > len(self.view.plane):
            first, second = (axis_name(viewer, self.view, a) for a in self.view.plane)
            notes.append(
                f"In 3D display the volume is filled in planes of {first} and {second}."
            )
        return notes

    def settings_for(self, source: Image, settings: Settings) -> Settings:
        """Add the axes of a source, counted once its plane has been moved last."""
        axis = self.stack_axis
        return replace(
            settings,
            channel_axis=-1 if source.rgb else None,
            stack_axis=None if axis is None else self.view.across.index(axis),
        )

    def jobs(self, settings: Settings) -> list[FillJob]:
        """Return a job for each source, safe from any later stroke."""
        region = whole(self.view.shape) if self.whole_stack else self.view.window
        view, mask = self.view, self.marked()
        return [
            FillJob(x, view, region, mask, self.settings_for(source, settings))
            for source, x in zip(self.sources, self.images, strict=True)
        ]

    def marked(self) -> Callable[[Box], da.Array] | None:
        """Return what gives the mask over a window of the image, as it is now."""
        if self.placement is None:
            return None
        labels = arrays.snapshot(arrays.full_resolution(self.mask))
        return partial(self.placement.lazily, labels, self.label)

    @property
    def images(self) -> list[Stored]:
        """The arrays of the sources."""
        return [arrays.full_resolution(source) for source in self.sources]

    @property
    def layers(self) -> list[Layer]:
        """Every layer that a run reads."""
        return self.sources + ([] if self.mask is None else [self.mask])

    @property
    def _may_hold_nan(self) -> bool:
        return any(np.dtype(source.dtype).kind == "f" for source in self.sources)

    def _mask_is_empty(self) -> bool:
        labels = arrays.full_resolution(self.mask)
        if not arrays.in_memory(labels) or labels.size > MAX_SEARCHED_PIXELS:
            return False
        return not np.count_nonzero(
            labels if self.label is None else labels == self.label
        )


def axis_name(viewer: ViewerModel, view: View, axis: int) -> str:
    """Return an axis of a layer as the viewer's sliders name it."""
    label = str(viewer.dims.axis_labels[axis - len(view.shape)])
    return f"axis {label}" if label.lstrip("-").isdigit() else label
