"""Fading the masks whose strokes are filled, so that the fill can be seen."""

from contextlib import ExitStack
from typing import Literal

from napari.layers import Image, Layer

from napari_qwp.plugin.layers.style import set_for_now

# Enough to see where a mask is, and little enough to see the fill under it.
FAINT = 0.1
# A mask that is open as an image would hide the image itself.
OVERLAID = 0.5

Look = Literal["full", "faint", "hidden"]


class Veil:
    """Changes how masks look for a while. What the user sets meanwhile stays."""

    def __init__(self) -> None:
        self._held: dict[Layer, tuple[Look, ExitStack]] = {}

    def show(self, looks: dict[Layer, Look]) -> None:
        """Give these masks their looks, and draw every other as it was."""
        for mask, (look, undo) in list(self._held.items()):
            if looks.get(mask) != look:
                del self._held[mask]
                undo.close()
        for mask, look in looks.items():
            if mask not in self._held:
                self._held[mask] = look, (undo := ExitStack())
                if look == "hidden":
                    set_for_now(undo, mask, visible=False)
                elif isinstance(mask, Image):
                    opacity = OVERLAID * (look == "full")
                    set_for_now(undo, mask, opacity=min(mask.opacity, opacity))
                elif look == "faint":
                    set_for_now(undo, mask, opacity=min(mask.opacity, FAINT))
