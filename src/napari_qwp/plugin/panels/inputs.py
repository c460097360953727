"""The controls that choose the image, the mask and the part to fill."""

from collections.abc import Callable

from magicgui.widgets import CheckBox
from napari.layers import Labels

from napari_qwp.plugin.layers import origins
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.inputs import axis_name
from napari_qwp.plugin.panels.controls import button, drop_down, offer, row


class InputsPanel:
    """Shows the model's choices, and passes on the user's."""

    def __init__(self, choices: Choices, new_mask: Callable[[bool], None]) -> None:
        self._choices = choices
        self.image = drop_down("Image", "The damaged image. It is never changed.")
        self.mask = drop_down(
            "Mask",
            "What marks the damage: labels, shapes, or a mask opened as an image.",
        )
        self.new_mask = button(
            "New mask",
            "Add an empty mask, with the brush ready. Earlier masks still count. On a "
            "stack, what you paint applies to every slice, as for dust on the sensor.",
            lambda: new_mask(False),
        )
        self.new_slice_mask = button(
            "Slice by slice",
            "Add an empty mask on which each slice is painted by itself.",
            lambda: new_mask(True),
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
        for name, control in {
            "image": self.image,
            "mask": self.mask,
            "all_channels": self.all_channels,
            "selected_only": self.selected_only,
            "whole_stack": self.scope,
            "stack_axis": self.neighbours,
        }.items():
            control.changed.connect(
                lambda value, name=name: choices.choose(name, value)
            )

    def show(self) -> None:
        """Show the choices, and the controls that apply to the image on screen."""
        choices = self._choices
        image, viewer = choices.image, choices.viewer
        offer(self.image, [(layer.name, layer) for layer in choices.images()], image)
        masks = [(layer.name, layer) for layer in choices.masks()]
        offer(self.mask, [("(none)", None), *masks], choices.mask)
        axes: list[tuple[str, int | None]] = [("Each slice alone", None)]
        if image is not None and image.ndim <= viewer.dims.ndim:
            view = View.of(viewer, image)
            axes += [
                (f"Nearby slices too ({axis_name(viewer, view, axis)})", axis)
                for axis in view.stack_axes
            ]
        offer(self.neighbours, axes, choices.stack_axis)
        choices.stack_axis = self.neighbours.value
        for control in (self.scope, self.neighbours, self.new_slice_mask):
            control.visible = len(axes) > 1
        self.new_mask.enabled = image is not None
        # Not hidden: Inpaint would move from under the mouse when a mask is added.
        self.selected_only.enabled = isinstance(choices.mask, Labels)
        channels = 0 if image is None else len(origins.channels_of(viewer, image))
        self.all_channels.text = f"All {channels} channels"
        self._channels_row.visible = channels > 1
