"""The image, the mask and the part to fill, kept in step with the viewer."""

from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_qwp.plugin.layers import origins
from napari_qwp.plugin.layers.geometry import View, grid_shape, same_grid
from napari_qwp.plugin.layers.masks import is_mask_name
from napari_qwp.plugin.layers.placement import Placement
from napari_qwp.plugin.model.inputs import Inputs


class Choices:
    """What the user has chosen to work on."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self._known = viewer, list(viewer.layers)
        self.image: Image | None = None
        self.mask: Labels | None = None
        self.stack_axis: int | None = None
        self.all_channels, self.whole_stack, self.selected_only = True, True, False
        self._choose_first()

    def choose(self, name: str, value: object) -> None:
        """Change one choice. A mask that suits it comes with an image."""
        setattr(self, name, value)
        if name == "image":
            self.mask = self._mask_for(self.image, self.mask)
        self.changed.emit()

    def _choose_first(self) -> None:
        """Start from the selected or topmost image, and a mask that suits it."""
        layers = self.viewer.layers
        own = [image for image in self.images() if origins.role_of(image) is None]
        own = [image for image in own if not is_mask_name(image.name)] or own
        image = layers.selection.active
        if image not in own:
            image = own[-1] if own else None
        if image is not None:
            image = origins.channels_of(self.viewer, image)[0]
        masks = self.masks()
        self.image = image
        self.mask = self._mask_for(image, masks[-1] if masks else None)

    def follow_layers(self) -> None:
        """Choose a new image, or a first mask, and give up deleted ones."""
        layers = list(self.viewer.layers)
        image, mask = (x if x in layers else None for x in (self.image, self.mask))
        for layer in layers:
            if layer in self._known or origins.role_of(layer) not in (None, "mask"):
                continue
            if isinstance(layer, Image) and _takes_over(layer, image):
                image, mask = layer, mask if image is None else None
            elif isinstance(layer, Labels) and mask is None:
                mask = layer
        self._known = layers
        self.image = image or next(iter(self.images()), None)
        self.mask = mask

    def sources(self) -> list[Layer]:
        """Return the chosen image, with its other channels if they are wanted."""
        if (image := self.image) is None:
            return []
        if self.all_channels:
            return origins.channels_of(self.viewer, image)
        return [image]

    def inputs(self, *, with_mask: bool = True) -> Inputs:
        """Return the choices, or raise a ValueError that says why they do not fit."""
        viewer, image = self.viewer, self.image
        mask = self.mask if with_mask else None
        if image is None or image.ndim > viewer.dims.ndim:
            raise ValueError(
                "Open an image, or try File > Open Sample > qWP Inpainting."
            )
        if np.dtype(image.dtype).kind not in "iuf":
            raise ValueError(f"The image holds {image.dtype}, not integers or floats.")
        label = None
        if mask is not None and self.selected_only:
            label = int(mask.selected_label)
            if label == 0:
                raise ValueError("The selected label is the background. Pick another.")
        view = View.of(viewer, image)
        axis = self.stack_axis
        return Inputs(
            sources=self.sources(),
            mask=mask,
            label=label,
            view=view,
            placement=None if mask is None else Placement.of(viewer, image, mask),
            whole_stack=self.whole_stack or not view.stack_axes,
            stack_axis=axis if axis in view.stack_axes else None,
        )

    def mask_advice(self) -> str:
        """Say how to use a mask file that napari has opened as an image, if any."""
        if self.mask is None:
            for layer in reversed(self.images()):
                other = layer is not self.image and not layer.rgb
                if other and is_mask_name(layer.name):
                    return (
                        f"To use {layer.name} as the mask, right-click it in the "
                        "layer list and choose Convert to Labels."
                    )
        return ""

    def forget(self) -> None:
        """Let go of the viewer's layers."""
        self._known, self.image, self.mask = [], None, None

    def images(self) -> list[Image]:
        """Return the layers that can be the image."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image) and origins.role_of(layer) in (None, "result")
        ]

    def masks(self) -> list[Labels]:
        """Return the layers that can be the mask."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Labels) and origins.role_of(layer) != "filled"
        ]

    def _mask_for(self, image: Image, otherwise: Labels | None) -> Any:
        """Return a mask with the image's plane, by preference the one given."""
        suited = [
            mask
            for mask in self.masks()
            if image is not None and grid_shape(mask)[-2:] == grid_shape(image)[-2:]
        ]
        return otherwise if otherwise in suited or not suited else suited[-1]


def _takes_over(new: Image, chosen: Image | None) -> bool:
    """Return whether a new Image layer is the one to work on from now on."""
    if chosen is None:
        return True
    if is_mask_name(new.name) != is_mask_name(chosen.name):
        return is_mask_name(chosen.name)
    # A layer on the same grid is another channel, or a clean reference.
    return not same_grid(chosen, new)
