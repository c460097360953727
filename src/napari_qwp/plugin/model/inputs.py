"""The layers that a run would use, and whether it can."""

import weakref
from dataclasses import dataclass

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_qwp.base.boxes import whole
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.placement import Placement, lie_pixel_on_pixel
from napari_qwp.plugin.model.filling.history import Use
from napari_qwp.plugin.model.wording import tail


@dataclass(frozen=True)
class Inputs:
    """What the user has chosen, as it lies on screen at one moment.

    Attributes
    ----------
    sources : list of Image
        One layer, or the channels of one image.
    mask, label
        The mask's layer, and the one label to use. Either may be None.
    view, placement
        How the sources are shown, and where a mask of pixels lies over them.
    whole_stack : bool
        Whether to fill every slice, or what is on screen.
    stack_axis : int or None
        The layers' axis along which slices help one another.
    """

    sources: list[Image]
    mask: Layer | None
    label: int | None
    view: View
    placement: Placement | None
    whole_stack: bool
    stack_axis: int | None

    @property
    def use(self) -> Use:
        """The mask, with the region to fill."""
        region = whole(self.view.shape) if self.whole_stack else self.view.window
        mask = None if self.mask is None else weakref.ref(self.mask)
        return Use(mask, self.label, region, self.view)

    @property
    def layers(self) -> list[Layer]:
        """Every layer that a run reads."""
        return self.sources + ([] if self.mask is None else [self.mask])

    @property
    def images(self) -> list[Stored]:
        """The arrays of the sources."""
        return [arrays.full_resolution(source) for source in self.sources]

    def notes(self, viewer: ViewerModel) -> list[str]:
        """Return what the user should know about where the layers lie."""
        notes = []
        if isinstance(self.mask, Image):
            notes.append(f"The image {tail(self.mask.name)} is used as the mask.")
        if self.placement is not None and not self.placement.exact:
            notes.append(
                f"The mask {self.placement.mask_shape} is placed on the image "
                f"{self.view.shape} as it appears on screen."
            )
        elif self.placement is not None and lie_pixel_on_pixel(
            self.sources[0], self.mask
        ):
            notes.append(
                "The mask is applied pixel on pixel, whatever its size on screen."
            )
        if len(self.view.shown) > len(self.view.plane):
            first, second = (axis_name(viewer, self.view, a) for a in self.view.plane)
            notes.append(
                f"In 3D display the volume is filled in planes of {first} and {second}."
            )
        return notes


def axis_name(viewer: ViewerModel, view: View, axis: int) -> str:
    """Return an axis of a layer as the viewer's sliders name it."""
    label = str(viewer.dims.axis_labels[axis - len(view.shape)])
    return f"axis {label}" if label.lstrip("-").isdigit() else label
