"""Listening to napari's events, and stopping again."""

from collections.abc import Callable, Iterable
from typing import Any

from napari.utils.events import EventEmitter

# Each of these moves a layer's pixels on screen, or replaces them.
GEOMETRY_EVENTS = ("data", "scale", "translate", "rotate", "shear", "affine", "units")
# A stroke emits `paint`, but undo and redo only `set_data`.
PAINT_EVENTS = ("paint", "set_data", "selected_label")


class Watch:
    """Calls one function for the events of a set of emitters that can change.

    It also keeps napari from inspecting a widget that Qt has destroyed, as napari does
    to disconnect one of its methods.
    """

    def __init__(
        self, action: Callable[..., object], *, with_event: bool = False
    ) -> None:
        self._action, self._with_event = action, with_event
        self._emitters: list[EventEmitter] = []

    def follow(self, emitters: Iterable[EventEmitter]) -> None:
        """Listen to these emitters, and to no others."""
        self.stop()
        self._emitters = list(emitters)
        for emitter in self._emitters:
            emitter.connect(self._on_event)

    def stop(self) -> None:
        """Listen to nothing."""
        for emitter in self._emitters:
            emitter.disconnect(self._on_event)
        self._emitters = []

    def _on_event(self, event: object = None) -> None:
        if self._with_event:
            self._action(event)
        else:
            self._action()


def events_of(owners: Iterable[Any], *names: str) -> list[Any]:
    """Return the named emitters of each owner that is not None."""
    return [
        getattr(owner.events, name)
        for owner in owners
        if owner is not None
        for name in names
    ]
