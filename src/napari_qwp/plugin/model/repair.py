"""The repair of the chosen image: what can be done now, and the work that does it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from napari.components import ViewerModel
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from napari_qwp.base.boxes import whole
from napari_qwp.plugin.layers import arrays, masks, origins, results, sight
from napari_qwp.plugin.layers.arrays import Array
from napari_qwp.plugin.layers.gaps import GapFinder
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.masks import is_mask_like
from napari_qwp.plugin.layers.paint import Paint
from napari_qwp.plugin.layers.veil import Look, Veil
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.filling.fill_job import NOTHING_TO_FILL
from napari_qwp.plugin.model.filling.history import (
    Use,
    coats_of,
    histories,
    marked,
    on_top,
)
from napari_qwp.plugin.model.filling.refill import Refill
from napari_qwp.plugin.model.filling.store import ZarrStore
from napari_qwp.plugin.model.inputs import Inputs
from napari_qwp.plugin.model.orders import Made, Order, add_layers, make
from napari_qwp.plugin.model.saving import Export
from napari_qwp.plugin.model.strokes import Strokes
from napari_qwp.plugin.model.wording import NOT_M2, summary
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.record import RECORD_KEY
from napari_qwp.settings import Method, Settings


class Head(NamedTuple):
    """The last source of a channel, its result on screen, and the settings of that."""

    source: Image
    result: Image | None
    settings: Settings


class Repair:
    """An image has one repair in progress, which grows with each mask and channel.

    Its history is kept with its results, so it ends when they are deleted. What
    cannot be done raises a ValueError that says why.
    """

    # Whether it is results that come, or a mask.
    about_to_add = Signal(bool)
    # Whether the results were made to be compared.
    added = Signal(bool)

    def __init__(
        self, viewer: ViewerModel, settings: Callable[[], Settings] = Settings
    ) -> None:
        self.viewer, self.choices = viewer, Choices(viewer)
        self.strokes, self._settings = Strokes(self.choices), settings
        self._veil, self._selected = Veil(), viewer.layers.selection.active
        self._strays: list[Layer] = []

    def follow(self, *, painting: bool = False) -> None:
        """Catch up with the viewer, and fade the masks that have been filled."""
        choices, selection = self.choices, self.viewer.layers.selection
        choices.follow_layers()
        choices.follow_sight()
        self.strokes.follow()
        strays = self._stray_masks()
        if choices.mask and selection.active in set(strays) - set(self._strays):
            # The brush passes from the image that is out of sight to this one.
            selection.active = choices.mask
        active, self._strays = selection.active, strays
        if active is choices.mask and active is not self._selected:
            self._raise_mask()
        self._selected = active
        done = [x for x in self.filled_masks() if not (painting and x is active)]
        looks: dict[Layer, Look] = {
            x: "faint" if self.strokes.live or x in done else "full"
            for x in self.masks()
        }
        self._veil.show(looks | dict.fromkeys(strays, "hidden"))

    def close(self) -> None:
        """Show the masks as they were, and let go of the layers."""
        self._veil.show({})
        self.strokes.stop()
        self.choices.forget()
        self._selected, self._strays = None, []

    def settings(self) -> Settings:
        """Return the present settings, with the stack axis among the layer's axes."""
        if self.choices.image is None:
            return self._settings()
        axis = self.choices.inputs(with_mask=False).stack_axis
        return replace(self._settings(), stack_axis=axis)

    def channels(self) -> list[Image]:
        """Return every channel of the image as it was before any repair."""
        if (image := self.choices.image) is None:
            return []
        return self.choices.as_opened(sight.all_channels(self.viewer, image))

    def result(self, channel: Image | None = None) -> Image | None:
        """Return the selected result or the one shown, of a channel or the image."""
        viewer, active = self.viewer, self.viewer.layers.selection.active
        channels = self.channels() if channel is None else [channel]
        if active in origins.descendants(viewer, channels, "result"):
            return active
        if channel is None:
            roots = [
                origins.root_of(viewer, source) for source in self.choices.sources()
            ]
            return next(filter(None, map(self.result, roots + channels)), None)
        # Each channel shows what was made together with the selected result.
        for result in origins.descendants(viewer, channels, "result"):
            if active is not None and origins.run_of(result) is origins.run_of(active):
                return result
        own = channel if origins.role_of(channel) == "result" else None
        return sight.shown_result(viewer, channel) or own

    def ready(self) -> Inputs:
        """Return the inputs, if they can be inpainted."""
        inputs, settings = self.choices.inputs(), self._settings()
        may_hold_nan = any(arrays.dtype_of(x).kind == "f" for x in inputs.images)
        has_masks = inputs.mask or any(map(self.strokes.masks, inputs.sources))
        if not (has_masks or settings.sigma or may_hold_nan):
            raise ValueError(
                "Press New mask and paint over the damage, or use Find defects."
            )
        if not (inputs.whole_stack or inputs.view.on_screen):
            raise ValueError("The sliders are outside this image. Move them onto it.")
        return inputs

    def behind(self) -> list[Image]:
        """Return the layers whose result on screen lacks some of their strokes."""
        return [
            source
            for source, result, _ in self.heads()
            if (
                self.strokes.are_ahead(source, result)
                if result
                else any(not coat.paint.blank for coat in self.strokes.coats(source))
            )
        ]

    def new_mask(self, *, per_slice: bool = False) -> str:
        """Add an empty mask, and choose it."""
        view = self.choices.inputs(with_mask=False).view
        self.add_mask(masks.blank_mask(view, per_slice=per_slice))
        return ""

    def add_mask(self, data: Array, *, found: bool = False) -> Labels:
        """Add a mask, blank or `found` by a search. The last one still counts."""
        self.about_to_add.emit(False)
        last, image = self.choices.mask, self.choices.image
        if last is not None and not self.has_filled(last):
            # Labels that were chosen only by being there may well be a segmentation.
            meant = (
                (found and (not isinstance(last, Labels) or masks.has_two_values(last)))
                or self.strokes.live
                or origins.role_of(last)
                or is_mask_like(last)
            )
            if not self.strokes.keep_painted(last) and meant:
                self.strokes.keep()
        elif (
            last
            and last.visible
            and origins.role_of(last)
            and last in self.filled_masks()
        ):
            last.visible = False
        mask = masks.add_mask(self.viewer, image, data, "defects" if found else "mask")
        if isinstance(last, Labels):
            mask.brush_size = last.brush_size
        self.choices.choose("mask", mask)
        if self.result() is not None:
            self.strokes.keep()
        return mask

    def masks(self) -> list[Layer]:
        """Return the chosen mask, and the others that are a part of the repair."""
        own = [
            x
            for channel in (*self.channels(), *self.choices.sources())
            for x in self.strokes.masks(channel)
        ]
        return [x for x in self.viewer.layers if x in own or x is self.choices.mask]

    def whole_mask(self) -> Paint:
        """Return all that the masks mark over the chosen image, as it is now."""
        inputs = self.choices.inputs()
        source, everywhere = inputs.sources[0], whole(inputs.view.shape)
        use, coats = (
            replace(inputs.use, region=everywhere),
            coats_of(self.viewer, source),
        )
        for coat in self.strokes.fresh(source, copy=True):
            coats = on_top(coats, coat)
        coats = on_top(coats, self.strokes.coat(source, use, copy=True))
        return marked(coats, use.view, use.region)

    def has_filled(self, mask: Layer) -> bool:
        """Return whether a result of any channel was made with a mask."""
        coats = (c for x in self.channels() for c in coats_of(self.viewer, x))
        return any(coat.use.layer is mask for coat in coats)

    def filled_masks(self) -> list[Layer]:
        """Return the masks whose every stroke the results have filled."""
        waiting = [
            coat.use.layer
            for source in {*self.channels(), *self.choices.sources()}
            for coat in set(self.strokes.coats(source))
            - set(coats_of(self.viewer, source))
        ]
        return [x for x in self.masks() if x not in waiting and self.has_filled(x)]

    def refill(self, source: Image, asked: Use | None = None) -> Refill:
        """Copy what the next result of a layer needs, safe from any later stroke."""
        viewer, strokes = self.viewer, self.strokes
        return Refill(
            arrays.full_resolution(source),
            GapFinder.of(source),
            View.of(viewer, source),
            dict(source.metadata),
            [own.coats, *own.lineage] if (own := histories.get(source)) else [],
            coats_of(viewer, source),
            [coat for coat in strokes.fresh(source, copy=True) if coat.use != asked],
            strokes.coat(source, asked, copy=True) if asked else None,
            [histories[x] for x in origins.made_from(viewer, [source], "result")],
        )

    def inpaint(self, methods: Sequence[Method] = ()) -> Work[Made]:
        """Fill each source, with each of the methods or with that of the settings."""
        orders = self._orders(methods)

        def deliver(made: Made) -> str:
            added = self._show(made, compared=bool(methods))
            said = summary([result.metadata[RECORD_KEY] for result in added])
            if methods and any(order.settings.predicts_small_holes for order in made):
                said += f" {NOT_M2}"
            if not any(result.visible for result in added):
                said += " The result is hidden, as the last one was."
            return said

        compute, reads = partial(make, orders), self.ready().layers
        return Work("Inpainting", compute, deliver, reads, selects=bool(methods))

    def inpaint_to_zarr(self, path: Path) -> Work[tuple[Made, str]]:
        """Fill each source into a new store, and show that."""
        inputs, orders = self.ready(), self._orders()
        target = ZarrStore.of(inputs.sources, path)

        def compute(monitor: Monitor) -> tuple[Made, str]:
            lazy = list(make(orders, monitor, lazily=True).values())
            stored, said = target.write(lazy, inputs.view, monitor)
            return dict(zip(orders, stored, strict=True)), said

        def deliver(written: tuple[Made, str]) -> str:
            self._show(written[0])
            return written[1]

        return Work("Inpainting", compute, deliver, inputs.layers)

    def save(self, path: Path) -> Work[Made]:
        """Bring the results on screen up to date, then write every channel."""
        viewer, layers = self.viewer, {x: self.result(x) or x for x in self.channels()}
        orders = [
            Order(x, self.refill(x), settings, histories[shown].coats if shown else [])
            for x, shown, settings in self.heads()
        ]

        def deliver(made: Made) -> Work[str]:
            if made:
                layers.update({origins.root_of(viewer, x): x for x in self._show(made)})
            saved = list(layers.values())
            if not any(map(origins.role_of, saved)):
                raise ValueError(NOTHING_TO_FILL)
            for layer in saved:
                results.bring_to_light(viewer, layer)
            write = partial(Export.of(saved, viewer.layers).write, path)
            first = "Brought the result up to date. " if made else ""
            return Work("Saving", write, lambda said: first + said, saved)

        return Work(
            "Saving", partial(make, orders), deliver, [*layers, *layers.values()]
        )

    def heads(self) -> list[Head]:
        """Return where the repair of each channel stands, if it is chosen or begun."""
        heads, viewer, strokes = [], self.viewer, self.strokes
        chosen = {origins.root_of(viewer, x): x for x in self.choices.sources()}
        selected = origins.role_of(viewer.layers.selection.active) == "result"
        for channel in self.channels():
            result, source = self.result(channel), chosen.get(channel, channel)
            # In a chain of results, new strokes decide which link is filled again.
            if result is not None and origins.source_of(result) is not source:
                if strokes.are_ahead(source):
                    result = None
                else:
                    source = origins.source_of(result)
            is_chosen = source in chosen.values()
            if source not in viewer.layers:
                continue
            if result is not None and (selected or not (strokes.live and is_chosen)):
                heads.append(Head(source, result, histories[result].settings))
            elif is_chosen or strokes.masks(source):
                # A preview has the present settings, whatever lies under it.
                settings = self.settings()
                alike = result is not None and histories[result].has(settings)
                heads.append(Head(source, result if alike else None, settings))
        return heads

    def _orders(self, methods: Sequence[Method] = ()) -> list[Order]:
        inputs, settings = self.ready(), self.settings()
        refills = {x: self.refill(x, inputs.use) for x in inputs.sources}
        return [
            Order(source, refill, replace(settings, method=method))
            for method in methods or [settings.method]
            for source, refill in refills.items()
        ]

    def _show(self, made: Made, *, compared: bool = False) -> list[Image]:
        self.about_to_add.emit(True)
        added = add_layers(self.viewer, made)
        for order in made:
            refill = order.refill
            self.strokes.filled(
                order.source, filter(None, [*refill.fresh, refill.asked])
            )
        self._raise_mask()
        self.added.emit(compared)
        return added

    def _stray_masks(self) -> list[Layer]:
        """Return the masks that were made for other images, now out of sight."""
        viewer, own = self.viewer, [*self.channels(), *self.masks()]
        images = [x for x in self.choices.images() if x not in own]
        return [
            mask
            for mask in origins.descendants(viewer, images, "mask")
            if mask not in own and (image := origins.root_of(viewer, mask)) not in own
            if not sight.in_sight(viewer, image)
        ]

    def _raise_mask(self) -> None:
        if self.choices.mask is not None and self.choices.image is not None:
            results.raise_mask(self.viewer, self.choices.mask, self.choices.image)
