"""Fading the masks whose strokes are filled, so that the fill can be seen."""

from contextlib import ExitStack

from napari.layers import Image, Layer

from napari_qwp.plugin.layers.style import set_for_now

# Enough to see where a mask is, and little enough to see the fill under it.
FAINT = 0.1
# A mask that is open as an image would hide the image itself.
OVERLAID = 0.5


class Veil:
    """Changes how masks look for a while. What the user sets meanwhile stays."""

    def __init__(self) -> None:
        self._held: dict[Layer, tuple[bool, ExitStack]] = {}

    def show(self, faint: dict[Layer, bool]) -> None:
        """Draw these masks faintly or in full, and every other as it was."""
        for mask, (was_faint, undo) in list(self._held.items()):
            if faint.get(mask) != was_faint:
                del self._held[mask]
                undo.close()
        for mask, is_faint in faint.items():
            if mask not in self._held:
                self._held[mask] = is_faint, (undo := ExitStack())
                if isinstance(mask, Image):
                    set_for_now(
                        undo, mask, opacity=min(mask.opacity, OVERLAID * (not is_faint))
                    )
                elif is_faint:
                    set_for_now(undo, mask, opacity=min(mask.opacity, FAINT))
