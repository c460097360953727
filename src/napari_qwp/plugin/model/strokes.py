"""Which masks belong to the repair of a layer, and whether its result has them all."""

import math
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import TypeAlias

from napari.layers import Image, Labels, Layer
from napari.utils.events import Event
from psygnal import Signal

from napari_qwp.base.boxes import box_shape, overlap, whole
from napari_qwp.plugin.layers import arrays, origins, sight
from napari_qwp.plugin.layers.events import (
    GEOMETRY_EVENTS,
    PAINT_EVENTS,
    Watch,
    events_of,
)
from napari_qwp.plugin.layers.geometry import View, grid_shape
from napari_qwp.plugin.layers.paint import Paint, nothing, paint_of
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.filling.history import (
    Coat,
    Use,
    are_alike,
    coats_of,
    histories,
    with_fresh,
)
from napari_qwp.plugin.model.inputs import Inputs

# More of a mask than this is not searched for changes on the GUI thread.
MAX_SEARCHED_PIXELS = 2**25

_UsesOf: TypeAlias = weakref.WeakKeyDictionary[Image, list[Use]]


class Strokes:
    """Keeps track of what has been painted for each layer, and not yet filled.

    A mask applies to the channels and slices that it was painted or filled for.
    Merely looking at another channel or slice never adds that one to the repair.
    """

    changed = Signal()

    def __init__(self, choices: Choices) -> None:
        self._choices, self._viewer = choices, choices.viewer
        # With Live fill, what is on screen has been filled, and so belongs.
        self.live = False
        # What each layer's repair is yet to fill, and all that was painted for it.
        self._waiting: _UsesOf = weakref.WeakKeyDictionary()
        self._painted: _UsesOf = weakref.WeakKeyDictionary()
        self._compared: weakref.WeakKeyDictionary[
            Layer, list[tuple[Use, Paint, bool]]
        ] = weakref.WeakKeyDictionary()
        self._up_to_date: tuple[list[Image], Use] | None = None
        self._layers: list[Layer] = []
        # It rises with every stroke, undo or change of slice.
        self.revision = 0
        self._edits = Watch(self._on_edit, with_event=True)

    def listen(self) -> None:
        """Listen to the masks and the sources that there are now."""
        layers = [*self._choices.masks(), *self._choices.sources()]
        if layers != self._layers:
            self._compared.clear()
            self._edits.follow(events_of(layers, *GEOMETRY_EVENTS, *PAINT_EVENTS))
            self._layers = layers

    def follow(self) -> None:
        """Catch up with the viewer."""
        self.listen()
        before, self._up_to_date = self._up_to_date, None
        with suppress(ValueError):
            inputs = self._choices.inputs()
            # An undo has no event: a result just falls behind while it is watched.
            if not any(self.are_ahead(source) for source in inputs.sources):
                self._up_to_date = inputs.sources, inputs.use
            elif before == (inputs.sources, inputs.use):
                self.keep()
            self._let_go(inputs)

    def stop(self) -> None:
        """Let go of the layers."""
        self._edits.stop()
        self._up_to_date, self._layers = None, []

    def keep(self) -> None:
        """Make the chosen mask a part of the repair, whatever is chosen next."""
        self._note(self._waiting)

    def keep_painted(self, mask: Layer) -> bool:
        """Keep a mask for the channels and slices that it was painted for, if any."""
        found = [
            (x, u) for x, uses in self._painted.items() for u in uses if u.layer is mask
        ]
        for source, use in found:
            _add(self._waiting, source, use)
        return bool(found)

    def filled(self, source: Image, coats: Iterable[Coat]) -> None:
        """Note that a result now has these coats."""
        uses = [coat.use for coat in coats]
        self._waiting[source] = [
            u for u in self._waiting.get(source, []) if u not in uses
        ]

    def masks(self, source: Image) -> list[Layer]:
        """Return the masks of a layer's repair that are still open."""
        uses = [coat.use for coat in coats_of(self._viewer, source)]
        layers = [use.layer for use in (*uses, *self._waiting.get(source, []))]
        return [layer for layer in self._viewer.layers if layer in layers]

    def fresh(self, source: Image, *, copy: bool = False) -> list[Coat]:
        """Read the masks that may hold strokes which the newest result lacks."""
        uses = list(self._waiting.get(source, []))
        if source in self._choices.sources():
            with suppress(ValueError):
                uses = self._watched(source, self._choices.inputs(), uses)
        coats = []
        for use in uses:
            if use.layer in self._viewer.layers and _fits(use, source):
                # A mask in another plane than the one on screen stays as it was.
                with suppress(ValueError):
                    coats.append(self.coat(source, use, copy=copy))
        return coats

    def coat(self, source: Image, use: Use, *, copy: bool = False) -> Coat:
        """Return what a use of a mask marks now."""
        if (mask := use.layer) is None:
            return Coat(use, nothing(use.view), None)
        return Coat(
            use, paint_of(self._viewer, source, mask, use.label, copy=copy), mask.name
        )

    def coats(self, source: Image) -> list[Coat]:
        """Return the coats of an up-to-date result, as far as a glance can tell."""
        differs = partial(self._differs, source)
        return with_fresh(coats_of(self._viewer, source), self.fresh(source), differs)

    def are_ahead(self, source: Image, result: Image | None = None) -> bool:
        """Return whether a result, by default the newest, is behind the masks."""
        has = (
            coats_of(self._viewer, source)
            if result is None
            else histories[result].coats
        )
        return not are_alike(self.coats(source), has)

    def marks_anything(self, source: Image, use: Use) -> bool:
        """Return whether a mask has paint on it. One that is slow to search may."""
        coat = self.coat(source, use)
        return not _is_quick(use.layer, coat.paint) or self._differs(
            source, coat, nothing(use.view)
        )

    def _note(self, uses: _UsesOf) -> None:
        with suppress(ValueError):
            inputs = self._choices.inputs()
            if inputs.mask is not None and (
                inputs.whole_stack or inputs.view.on_screen
            ):
                for source in inputs.sources:
                    _add(uses, source, inputs.use)

    def _let_go(self, inputs: Inputs) -> None:
        """Drop the uses that were left with no new stroke: later ones are others'."""
        for noted in (self._waiting, self._painted):
            for source, uses in list(noted.items()):
                in_hand = inputs.use if source in inputs.sources else None
                noted[source] = [
                    use for use in uses if use == in_hand or self._adds(source, use)
                ]

    def _adds(self, source: Image, use: Use) -> bool:
        """Return whether a use may change the newest result of a layer."""
        layers, old = self._viewer.layers, coats_of(self._viewer, source)
        if source in layers and use.layer in layers and _fits(use, source):
            with suppress(ValueError):
                coat = self.coat(source, use)
                return not _is_quick(use.layer, coat.paint) or coat in with_fresh(
                    old, [coat], partial(self._differs, source)
                )
        return True

    def _watched(self, source: Image, inputs: Inputs, waiting: list[Use]) -> list[Use]:
        """Add the uses of the masks that are in front of the user."""
        chosen, old = inputs.use, coats_of(self._viewer, source)
        labels = {coat.use.layer: coat.use.label for coat in old} | {
            chosen.layer: chosen.label
        }
        uses = []
        for coat in old:
            use = coat.use
            # A stroke on a mask of every slice is not meant for those filled before it.
            own_slices = coat.paint.shape == use.view.shape and use.region != whole(
                use.view.shape
            )
            if use.label == labels[use.layer] and (
                use.region == chosen.region or own_slices
            ):
                uses.append(use)
        uses = [use for use in uses if use not in waiting] + waiting
        if self.live and chosen not in uses and inputs.view.on_screen:
            uses.append(chosen)
        return uses

    def _differs(self, source: Image, coat: Coat, before: Paint) -> bool:
        use = coat.use
        window, glance = use.region, use.region
        if not _is_quick(use.layer, coat.paint):
            glance = overlap(window, View.of(self._viewer, source).window)
            pixels = box_shape(glance)
            if min(pixels) <= 0 or math.prod(pixels) > MAX_SEARCHED_PIXELS:
                return use in self._waiting.get(source, [])
        seen, known = (
            replace(use, region=glance),
            self._compared.setdefault(use.layer, []),
        )
        found = next(
            (
                d
                for u, paint, d in known
                if u == seen and (paint is before or (paint.blank and before.blank))
            ),
            None,
        )
        if found is None:
            found = coat.paint.differs(before, glance)
            known.append((seen, before, found))
        return found or (glance != window and use in self._waiting.get(source, []))

    def _on_edit(self, event: Event) -> None:
        layer, sources = event.source, self._choices.sources()
        self._compared.pop(layer, None)
        if layer in sources and event.type in GEOMETRY_EVENTS:
            self._compared.clear()
        if layer is self._choices.mask and event.type in ("paint", "data"):
            self._note(self._painted)
            faces = sight.faces(self._viewer, sources[0]) if sources else []
            if self.live or "result" in map(origins.role_of, faces):
                self.keep()
        self.revision += 1
        self.changed.emit()


def _add(uses: _UsesOf, source: Image, use: Use) -> None:
    uses[source] = [*(other for other in uses.get(source, []) if other != use), use]


def _fits(use: Use, source: Image) -> bool:
    return use.view.shape == grid_shape(source)


def _is_quick(mask: Layer, paint: Paint) -> bool:
    """Return whether all of a mask can be read without making the window wait."""
    held = not isinstance(mask, Labels | Image) or arrays.in_memory(
        arrays.full_resolution(mask)
    )
    return held and math.prod(paint.shape) <= MAX_SEARCHED_PIXELS
