"""The controls that choose the image, the mask and the part to fill."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox
from napari.layers import Image, Labels
from psygnal import Signal

from napari_qwp.plugin import origins
from napari_qwp.plugin.controls import button, drop_down, offer, row
from napari_qwp.plugin.geometry import View, grid_shape, same_grid
from napari_qwp.plugin.inputs import Inputs, axis_name
from napari_qwp.plugin.masks import is_mask_name
from napari_qwp.plugin.placement import Placement


class InputsPanel:
    """Keeps its choices in step with the viewer, and shows only those that apply."""

    changed = Signal()
    mask_requested = Signal(bool)

    def __init__(self, viewer: Any) -> None:
        self._viewer = viewer
        self._known: list[Any] = list(viewer.layers)
        self.image = drop_down("Image", "The damaged image. It is never changed.")
        self.mask = drop_down(
            "Mask", "The Labels layer that marks the damage. What is painted is filled."
        )
        self.new_mask = button(
            "New mask",
            "Add an empty mask that matches the image, with the brush ready. On a "
            "stack, what you paint applies to every slice, as for dust on the sensor.",
            lambda: self.mask_requested.emit(False),
        )
        self.new_slice_mask = button(
            "Slice by slice",
            "Add an empty mask on which each slice is painted by itself.",
            lambda: self.mask_requested.emit(True),
        )
        self.selected_only = CheckBox(
            text="Selected label only",
            tooltip="Fill only what is painted with the mask's selected label.",
        )
        self.all_channels = CheckBox(
            text="All channels",
            value=True,
            tooltip="Fill every channel layer of this image, with the one mask.",
        )
        self.scope = drop_down(
            "Fill",
            "Fill every slice, or only what is on screen.",
            [("Whole stack", True), ("Current slice", False)],
        )
        self.neighbours = drop_down(
            "Fill from",
            "Where the damage moves from slice to slice, the slices before and after "
            "can show what is missing.",
        )
        self._channels_row = row(self.all_channels)
        self.rows = [
            self.image,
            self._channels_row,
            self.mask,
            row(self.new_mask, self.new_slice_mask),
            row(self.selected_only),
            self.scope,
            self.neighbours,
        ]
        self.image.changed.connect(self._on_image)
        for control in (
            self.all_channels,
            self.mask,
            self.selected_only,
            self.scope,
            self.neighbours,
        ):
            control.changed.connect(lambda: self.changed.emit())

    def choose_first(self) -> None:
        """Start from the selected or topmost image, and a mask that suits it."""
        layers = self._viewer.layers
        own = [image for image in self._images() if origins.role_of(image) is None]
        own = [image for image in own if not is_mask_name(image.name)] or own
        image = layers.selection.active
        if image not in own:
            image = own[-1] if own else None
        if image is not None:
            image = origins.channels_of(self._viewer, image)[0]
        masks = self._masks()
        self._offer_layers(image, self._mask_for(image, masks[-1] if masks else None))

    def follow_layers(self) -> None:
        """List the viewer's layers. A new image, or a first mask, is chosen."""
        layers = list(self._viewer.layers)
        image, mask = (
            box.value if box.value in layers else None
            for box in (self.image, self.mask)
        )
        for layer in layers:
            if layer in self._known or origins.role_of(layer) not in (None, "mask"):
                continue
            if isinstance(layer, Image) and _takes_over(layer, image):
                image, mask = layer, mask if image is None else None
            elif isinstance(layer, Labels) and mask is None:
                mask = layer
        self._known = layers
        self._offer_layers(image, mask)

    def follow_view(self) -> None:
        """Show the controls that apply to the image as it is on screen."""
        image, viewer = self.image.value, self._viewer
        choices: list[tuple[str, int | None]] = [("Each slice alone", None)]
        if image is not None and image.ndim <= viewer.dims.ndim:
            view = View.of(viewer, image)
            choices += [
                (f"Nearby slices too ({axis_name(viewer, view, axis)})", axis)
                for axis in view.stack_axes
            ]
        offer(self.neighbours, choices, self.neighbours.value)
        is_stack = len(choices) > 1
        for control in (self.scope, self.neighbours, self.new_slice_mask):
            control.visible = is_stack
        self.new_mask.enabled = image is not None
        # Not hidden: Inpaint would move from under the mouse when a mask is added.
        self.selected_only.enabled = self.mask.value is not None
        channels = 0 if image is None else len(origins.channels_of(viewer, image))
        self.all_channels.text = f"All {channels} channels"
        self._channels_row.visible = channels > 1

    def sources(self) -> list[Any]:
        """Return the chosen image, with its other channels if they are wanted."""
        if (image := self.image.value) is None:
            return []
        if self.all_channels.value:
            return origins.channels_of(self._viewer, image)
        return [image]

    def value(self, *, with_mask: bool = True) -> Inputs:
        """Return the choices, or raise a ValueError that says why they do not fit."""
        viewer, image = self._viewer, self.image.value
        mask = self.mask.value if with_mask else None
        if image is None or image.ndim > viewer.dims.ndim:
            raise ValueError(
                "Open an image, or try File > Open Sample > qWP Inpainting."
            )
        if np.dtype(image.dtype).kind not in "iuf":
            raise ValueError(f"The image holds {image.dtype}, not integers or floats.")
        label = None
        if mask is not None and self.selected_only.value:
            label = int(mask.selected_label)
            if label == 0:
                raise ValueError("The selected label is the background. Pick another.")
        view = View.of(viewer, image)
        axis = self.neighbours.value
        return Inputs(
            sources=self.sources(),
            mask=mask,
            label=label,
            view=view,
            placement=None if mask is None else Placement.of(viewer, image, mask),
            whole_stack=self.scope.value or not view.stack_axes,
            stack_axis=axis if axis in view.stack_axes else None,
        )

    def mask_advice(self) -> str:
        """Say how to use a mask file that napari has opened as an image, if any."""
        if self.mask.value is None:
            for layer in reversed(self._images()):
                other = layer is not self.image.value and not layer.rgb
                if other and is_mask_name(layer.name):
                    return (
                        f"To use {layer.name} as the mask, right-click it in the "
                        "layer list and choose Convert to Labels."
                    )
        return ""

    def forget(self) -> None:
        """Let go of the viewer's layers."""
        self._known = []
        for box in (self.image, self.mask):
            offer(box, [], None)

    def _images(self) -> list[Any]:
        return [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Image) and origins.role_of(layer) in (None, "result")
        ]

    def _masks(self) -> list[Any]:
        return [
            layer
            for layer in self._viewer.layers
            if isinstance(layer, Labels) and origins.role_of(layer) != "filled"
        ]

    def _mask_for(self, image: Any, otherwise: Any) -> Any:
        """Return a mask with the image's plane, by preference the one given."""
        suited = [
            mask
            for mask in self._masks()
            if image is not None and grid_shape(mask)[-2:] == grid_shape(image)[-2:]
        ]
        return otherwise if otherwise in suited or not suited else suited[-1]

    def _offer_layers(self, image: Any, mask: Any) -> None:
        offer(self.image, [(layer.name, layer) for layer in self._images()], image)
        masks = [(layer.name, layer) for layer in self._masks()]
        offer(self.mask, [("(none)", None), *masks], mask)

    def _on_image(self) -> None:
        image = self.image.value
        self._offer_layers(image, self._mask_for(image, self.mask.value))
        self.changed.emit()


def _takes_over(new: Any, chosen: Any) -> bool:
    """Return whether a new Image layer is the one to work on from now on."""
    if chosen is None:
        return True
    if is_mask_name(new.name) != is_mask_name(chosen.name):
        return is_mask_name(chosen.name)
    # A layer on the same grid is another channel, or a clean reference.
    return not same_grid(chosen, new)
