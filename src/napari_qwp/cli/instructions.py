"""What a run does to each file."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_qwp.cli.finders import Searches
from napari_qwp.cli.resume import identify
from napari_qwp.files.limits import spell_shape
from napari_qwp.files.picture import UNNAMED, Picture
from napari_qwp.settings import Settings
from napari_qwp.spelling import flag

AxisName = int | float | str | None


@dataclass(frozen=True, kw_only=True)
class Instructions:
    """The flags of ``run``. The axes are as typed, since each file has its own."""

    settings: Settings
    channel_axis: AxisName
    stack_axis: AxisName
    searches: Searches
    # Those of every --find-value. The searches hold only the last.
    values: tuple[float, ...]
    invert_mask: bool
    series: int | None
    as_stored: bool
    overwrite: bool

    def settings_for(self, picture: Picture) -> Settings:
        """Return the settings with the two axes as numbers of this picture's axes."""
        channel = self.channel_axis
        stack = _axis("stack_axis", self.stack_axis, picture)
        if channel is None:
            # Slices are often saved as colours by mistake; --stack-axis overrules that.
            free = (a for a in "SC" if stack is None or a != picture.axes[stack])
            channel = next((a for a in free if picture.length(a) > 1), "none")
        return replace(
            self.settings,
            channel_axis=_axis("channel_axis", channel, picture),
            stack_axis=stack,
        )

    def details(self, image: Path, mask: Path | None) -> dict[str, Any]:
        """Return what, beside the settings, decides the result."""
        several = {"value": {"value": self.values}} if len(self.values) > 1 else {}
        return {
            "image": identify(image) | {"series": self.series},
            "mask": mask and identify(mask) | {"inverted": self.invert_mask},
            # JSON has no NaN or infinity, so they are kept as their names.
            "find": json.loads(json.dumps(self.searches | several), parse_constant=str),
            "as_stored": self.as_stored,
        }


def _axis(name: str, given: AxisName, picture: Picture) -> int | None:
    if given is None or given == "none":
        return None
    axes = picture.axes
    if isinstance(given, int) and -len(axes) <= given < len(axes):
        return given % len(axes)
    letter = str(given).upper()
    if letter == "C" and letter not in axes:
        letter = "S"
    unnamed = [axis for axis in axes if axis in UNNAMED]
    if letter in ("T", "Z") and letter not in axes and len(unnamed) == 1:
        letter = unnamed[0]  # A plain stack does not say what it runs along.
    if len(letter) == axes.count(letter) == 1:
        return axes.index(letter)
    raise ValueError(
        f"{flag(name)} {given} names none of its axes, which are {axes} "
        f"({spell_shape(picture.shape)}); give a letter, or a number from 0"
    )
