"""The image, the mask and the part to fill, kept in step with the viewer."""

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer, Shapes
from psygnal import Signal

from napari_qwp.plugin.layers import arrays, origins, sight
from napari_qwp.plugin.layers.geometry import View, grid_shape
from napari_qwp.plugin.layers.masks import is_mask_like, is_mask_name
from napari_qwp.plugin.layers.outlines import Outlines
from napari_qwp.plugin.layers.placement import Placement
from napari_qwp.plugin.model.inputs import Inputs


class Choices:
    """What the user has chosen to work on. It follows what they are looking at."""

    changed = Signal()

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self._known = viewer, list(viewer.layers)
        self.image: Image | None = None
        self.mask: Layer | None = None
        self.reference: Image | None = None
        self.stack_axis: int | None = None
        self.all_channels, self.whole_stack, self.selected_only = True, True, False
        # Each image that has been worked on, with its mask; the latest comes last.
        self._visited: dict[Image, Layer | None] = {}
        self._seen = self._in_sight()
        self._active = active = viewer.layers.selection.active
        own = [image for image in self.images() if origins.role_of(image) is None]
        own = [image for image in own if not is_mask_like(image)] or own
        own = [image for image in own if image in self._seen] or own
        if own:
            image = active if active in own else own[-1]
            self._turn_to(origins.channels_of(viewer, image)[0])
        if self.mask is None or active in self._suited():
            labels = [mask for mask in self.masks() if isinstance(mask, Labels)]
            self.mask = (
                active
                if active in labels
                else self.mask or next(reversed(labels), None)
            )

    def choose(self, name: str, value: object) -> None:
        """Change one choice. A mask that suits it comes with an image."""
        if name == "image":
            self._turn_to(value)
        else:
            setattr(self, name, value)
        if name == "reference" and value is not None and value is self.image:
            # It became the image only by being opened.
            others = [*self.images(), *self._visited]
            others = [
                x for x in others if x is not value and origins.role_of(x) is None
            ]
            self._turn_to(next(reversed(others), value))
        self.changed.emit()

    def follow_layers(self) -> None:
        """Choose a new image, or a first mask, and give up deleted ones."""
        layers = list(self.viewer.layers)
        new = [layer for layer in layers if layer not in self._known]
        if len(layers) - len(new) < len(self._known):
            # napari selects a neighbour of a deleted layer; the user has not chosen it.
            self._active = _UNCHOSEN
        self._known = [layer for layer in self._known if layer in layers] + new
        self._visited = {
            k: v if v in layers else None
            for k, v in self._visited.items()
            if k in layers
        }
        self.mask, self.reference = (
            x if x in layers else None for x in (self.mask, self.reference)
        )
        if self.image not in layers:
            source, self.image = self.image and origins.source_of(self.image), None
            left = [
                *self.images(),
                *self._visited,
                *([source] if source in layers else []),
            ]
            if left := [image for image in left if image not in new]:
                self._turn_to(left[-1])
        for layer in new:
            if origins.role_of(layer) in (None, "mask"):
                self._welcome(layer)

    def follow_sight(self) -> None:
        """Turn to the image that has come into sight, or that the user has selected."""
        viewer, seen, active = (
            self.viewer,
            self._in_sight(),
            self.viewer.layers.selection.active,
        )
        image = self.image
        if (
            image is not None
            and seen != self._seen
            and not sight.in_sight(viewer, image)
        ):
            others = [x for x in seen if is_mask_like(image) or not is_mask_like(x)]
            if others := [x for x in others if x is not self.reference]:
                self._turn_to(origins.channels_of(viewer, others[-1])[0])
        elif self._active not in (active, _UNCHOSEN) and active is not None:
            self._follow_selection(active, seen)
        self._seen, self._active = seen, active

    def sources(self) -> list[Image]:
        """Return the chosen image, with its other channels if they are wanted."""
        if (image := self.image) is None:
            return []
        return origins.channels_of(self.viewer, image) if self.all_channels else [image]

    def inputs(self, *, with_mask: bool = True) -> Inputs:
        """Return the choices, or raise a ValueError that says why they do not fit."""
        viewer, image = self.viewer, self.image
        mask = self.mask if with_mask else None
        if image is None or image.ndim > viewer.dims.ndim:
            raise ValueError(
                "Open an image, or try File > Open Sample > qWP Inpainting."
            )
        if (dtype := arrays.dtype_of(arrays.full_resolution(image))).kind not in "iuf":
            raise ValueError(f"The image holds {dtype}, not integers or floats.")
        label = None
        if isinstance(mask, Labels) and self.selected_only:
            label = int(mask.selected_label)
            if label == 0:
                raise ValueError("The selected label is the background. Pick another.")
        view, placement = View.of(viewer, image), None
        if isinstance(mask, Shapes):
            Outlines.of(viewer, image, mask)
        elif mask is not None:
            placement = Placement.of(viewer, image, mask)
        return Inputs(
            sources=self.sources(),
            mask=mask,
            label=label,
            view=view,
            placement=placement,
            whole_stack=self.whole_stack or not view.stack_axes,
            stack_axis=self.stack_axis if self.stack_axis in view.stack_axes else None,
        )

    def as_opened(self, channels: list[Image]) -> list[Image]:
        """Put channels in the order they came in, however the list is arranged now."""
        if any(map(origins.role_of, channels)):
            # A result that stands in for a deleted channel has only its place.
            return channels
        return sorted(channels, key=[*self._known, *channels].index)

    def forget(self) -> None:
        """Let go of the viewer's layers."""
        self.image = self.mask = self.reference = self._active = None
        self._known, self._seen, self._visited = [], [], {}

    def images(self) -> list[Image]:
        """Return the layers that can be the image."""
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Image) and origins.role_of(layer) in (None, "result")
        ]

    def masks(self) -> list[Layer]:
        """Return the layers that can be the mask: any but the image and its results."""
        own = [] if self.image is None else sight.faces(self.viewer, self.image)
        return [
            layer
            for layer in self.viewer.layers
            if isinstance(layer, Labels | Shapes | Image) and layer not in own
            if origins.role_of(layer) in (None, "mask")
        ]

    def _in_sight(self) -> list[Image]:
        own = (x for x in self.images() if origins.root_of(self.viewer, x) is x)
        return [image for image in own if sight.in_sight(self.viewer, image)]

    def _turn_to(self, image: Image, *, with_mask: bool = True) -> None:
        before, mask = self.image, self.mask
        if before is not None:
            self._visited.pop(before, None)
            self._visited[before] = mask
        self.image = image
        # A result that is worked on is the user's from now on.
        origins.adopt(image)
        if before in sight.faces(self.viewer, image):
            return
        suited = self._suited()
        if (last := self._visited.get(image)) not in self.masks():
            last = mask if mask in suited else next(reversed(suited), None)
        self.mask = last if with_mask else None

    def _suited(self) -> list[Layer]:
        """Return the masks with the image's plane, but for those of other images."""
        if (image := self.image) is None:
            return []
        own = [None, *sight.faces(self.viewer, image)]
        return [
            mask
            for mask in self.masks()
            if isinstance(mask, Labels) or is_mask_like(mask)
            if grid_shape(mask)[-2:] == grid_shape(image)[-2:]
            if origins.source_of(mask) in own
            if not (
                isinstance(mask, Image)
                and mask in self._visited
                and not is_mask_name(mask.name)
            )
        ]

    def _welcome(self, layer: Layer) -> None:
        if isinstance(layer, Image) and self._takes_over(layer):
            before, mask = self.image, self.mask
            self._turn_to(layer, with_mask=False)
            if before is None:
                self.mask = mask
            elif is_mask_like(before) and not is_mask_like(layer):
                self._visited.pop(before)
                self.mask = before if before in self._suited() else None
        elif self.mask is None and (
            isinstance(layer, Labels) or layer in self._suited()
        ):
            self.mask = layer

    def _takes_over(self, new: Image) -> bool:
        """Return whether a new Image layer is the one to work on from now on."""
        if (image := self.image) is None:
            return True
        if is_mask_name(new.name) != is_mask_name(image.name):
            return is_mask_name(image.name)
        if new in self._suited() and not is_mask_like(image):
            return False
        return new.visible and new not in sight.faces(self.viewer, image)

    def _follow_selection(self, layer: Layer, seen: list[Image]) -> None:
        is_mask = origins.role_of(layer) == "mask"
        image = origins.root_of(self.viewer, layer)
        if (
            image not in seen
            or image in (self.mask, self.reference)
            or is_mask_like(image)
        ):
            return
        chosen = [origins.root_of(self.viewer, source) for source in self.sources()]
        # A mask serves every channel, whichever of them it was made for.
        if not set(chosen) & set(
            origins.channels_of(self.viewer, image) if is_mask else [image]
        ):
            self._turn_to(image)
        if is_mask:
            self.mask = layer


_UNCHOSEN = object()
