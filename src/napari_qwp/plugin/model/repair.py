"""The repair of the chosen image: what can be done now, and the work that does it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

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
from napari_qwp.plugin.layers.veil import Veil
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.filling.fill_job import NOTHING_TO_FILL
from napari_qwp.plugin.model.filling.history import (
    Use,
    are_alike,
    coats_of,
    histories,
    marked,
    on_top,
)
from napari_qwp.plugin.model.filling.kernels import wait_to_fill
from napari_qwp.plugin.model.filling.refill import Refill, Refilled
from napari_qwp.plugin.model.filling.store import ZarrStore
from napari_qwp.plugin.model.inputs import Inputs
from napari_qwp.plugin.model.saving import Export
from napari_qwp.plugin.model.strokes import Strokes
from napari_qwp.plugin.model.wording import summary, variant_name
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.record import RECORD_KEY
from napari_qwp.settings import Method, Settings

# A layer, what its next result needs, and the settings of each result to make.
_Order = tuple[Image, Refill, list[Settings]]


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

    def follow(self, *, painting: bool = False) -> None:
        """Catch up with the viewer, and fade the masks that have been filled."""
        choices, active = self.choices, self.viewer.layers.selection.active
        choices.follow_layers()
        choices.follow_sight()
        self.strokes.follow()
        if (
            active is not None
            and active is choices.mask
            and choices.image
            and active is not self._selected
        ):
            results.raise_mask(self.viewer, active, choices.image)
        self._selected = active
        done = [x for x in self.filled_masks() if not (painting and x is active)]
        self._veil.show({x: self.strokes.live or x in done for x in self.masks()})

    def close(self) -> None:
        """Show the masks as they were, and let go of the layers."""
        self._veil.show({})
        self.strokes.stop()
        self.choices.forget()
        self._selected = None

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
        return origins.channels_of(self.viewer, origins.root_of(self.viewer, image))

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
                found
                or self.strokes.live
                or origins.role_of(last)
                or is_mask_like(last)
            )
            if not self.strokes.keep_painted(last) and meant:
                self.strokes.keep()
        elif last is not None and origins.role_of(last) and last in self.filled_masks():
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
        source, use = (
            inputs.sources[0],
            replace(inputs.use, region=whole(inputs.view.shape)),
        )
        coats = coats_of(self.viewer, source)
        for coat in (
            *self.strokes.fresh(source, copy=True),
            self.strokes.coat(source, use, copy=True),
        ):
            coats = on_top(coats, coat)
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

    def inpaint(
        self, methods: Sequence[Method] = (), store: Path | None = None
    ) -> Work[list[list[Refilled]]]:
        """Fill each source, with each of the methods or with that of the settings."""
        inputs, settings = self.ready(), self.settings()
        variants = [replace(settings, method=m) for m in methods or [settings.method]]
        orders = [(s, self.refill(s, inputs.use), variants) for s in inputs.sources]
        target = store and ZarrStore.of(inputs.sources, store)
        said: list[str] = []

        def compute(monitor: Monitor) -> list[list[Refilled]]:
            wait_to_fill(monitor, settings)
            made: list[list[Refilled]] = []
            for _, refill, _ in monitor.each(orders):
                coats = refill.all_coats(monitor.cancelled)
                made.append(
                    [
                        refill.run(coats, v, monitor, lazily=bool(target))
                        for v in variants
                    ]
                )
            if target:
                stored, sentence = target.write(
                    [x for (x,) in made], inputs.view, monitor
                )
                made = [[result] for result in stored]
                said.append(sentence)
            return made

        def deliver(made: list[list[Refilled]]) -> str:
            added = self._show(orders, made, compared=bool(methods))
            records = [result.metadata[RECORD_KEY] for own in made for result in own]
            said[:] = said or [summary(records)]
            if not any(result.visible for result in added):
                said.append("The result is hidden, as the last one was.")
            return " ".join(said)

        return Work(
            "Inpainting", compute, deliver, inputs.layers, selects=bool(methods)
        )

    def save(self, path: Path) -> Work[list[list[Refilled]]]:
        """Bring the results on screen up to date, then write every channel."""
        heads = self.heads()
        orders = [(source, self.refill(source), [own]) for source, _, own in heads]
        shown = [histories[result].coats if result else [] for _, result, _ in heads]
        layers = {
            channel: self.result(channel) or channel for channel in self.channels()
        }

        def compute(monitor: Monitor) -> list[list[Refilled]]:
            made: list[list[Refilled]] = []
            for (_, refill, (settings,)), has in zip(
                monitor.each(orders), shown, strict=True
            ):
                coats = refill.all_coats(monitor.cancelled)
                if are_alike(coats, has):
                    made.append([])
                else:
                    wait_to_fill(monitor, settings)
                    made.append([refill.run(coats, settings, monitor)])
            return made

        def deliver(made: list[list[Refilled]]) -> Work[str]:
            for result in self._show(orders, made) if any(made) else []:
                layers[origins.root_of(self.viewer, result)] = result
            saved = list(layers.values())
            if not any(map(origins.role_of, saved)):
                raise ValueError(NOTHING_TO_FILL)
            for layer in saved:
                results.bring_to_light(self.viewer, layer)
            export, first = (
                Export.of(saved, self.viewer.layers),
                "Brought the result up to date. " * any(made),
            )
            write = partial(export.write, path)
            return Work("Saving", write, lambda said: first + said, saved)

        return Work("Saving", compute, deliver, [*layers, *layers.values()])

    def heads(self) -> list[tuple[Image, Image | None, Settings]]:
        """Return each channel's last source, its result on screen, and the settings."""
        heads, viewer = [], self.viewer
        chosen = {origins.root_of(viewer, x): x for x in self.choices.sources()}
        for channel in self.channels():
            result, source = self.result(channel), chosen.get(channel, channel)
            if result is not None and origins.source_of(result) is not source:
                if not self.strokes.are_ahead(source):
                    source = origins.source_of(result)
                else:
                    result = None
            if source not in viewer.layers or not (
                source in chosen.values() or result or self.strokes.masks(source)
            ):
                continue
            # Under a preview, what is shown has the present settings.
            previewed = self.strokes.live and source in chosen.values()
            selected = origins.role_of(viewer.layers.selection.active) == "result"
            if result is not None and (selected or not previewed):
                heads.append((source, result, histories[result].settings))
            else:
                settings = self.settings()
                alike = result is not None and histories[result].has(settings)
                heads.append((source, result if alike else None, settings))
        return heads

    def _show(
        self,
        orders: list[_Order],
        made: list[list[Refilled]],
        *,
        compared: bool = False,
    ) -> list[Image]:
        """Add results, each in place of the earlier one of its settings."""
        self.about_to_add.emit(True)
        added = []
        for variant in range(max(map(len, made))):
            run = object()
            for (source, refill, _), own in zip(orders, made, strict=True):
                if own:
                    added.append(self._add(source, own[variant], run))
                self.strokes.filled(
                    source, [*refill.fresh, *filter(None, [refill.asked])]
                )
        if (mask := self.choices.mask) is not None and self.choices.image is not None:
            results.raise_mask(self.viewer, mask, self.choices.image)
        self.added.emit(compared)
        return added

    def _add(self, source: Image, made: Refilled, run: object) -> Image:
        settings = made.history.settings
        others = origins.made_from(self.viewer, [source], "result")
        stale = [
            layer
            for layer in others
            if histories[layer].has(settings) and histories[layer] not in made.edited
            if origins.is_ours(layer)
        ]
        kept = [histories[layer].settings for layer in others if layer not in stale]
        name = f"{source.name} {variant_name(settings, kept)}"
        result = results.make_result(self.viewer, source, made.data, name, run)
        record = made.metadata[RECORD_KEY] | {"source": source.name}
        result.metadata = made.metadata | {RECORD_KEY: record}
        histories[result] = made.history
        results.add_result(self.viewer, result, stale)
        return result
