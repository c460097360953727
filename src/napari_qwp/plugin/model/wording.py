"""What the widget says about a repair."""

from collections.abc import Sequence
from dataclasses import replace

from napari_qwp.files.picture import Record
from napari_qwp.settings import Settings
from napari_qwp.spelling import spell

# A longer name would not fit a line of the dock.
MAX_NAME = 32
NOT_M2 = (
    "At these settings, small holes and thin lines in the M2 result are predicted from "
    "their surroundings, by neither method. Type Levels to run M2 there too."
)


def tail(name: str, most: int = MAX_NAME) -> str:
    """Shorten a name to its end, which tells it from the others of its series."""
    return name if len(name) <= most else f"…{name[1 - most :]}"


def counted(count: int, thing: str) -> str:
    """Return a number with its noun."""
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def variant_name(settings: Settings, others: Sequence[Settings] = ()) -> str:
    """Name settings by method and quality, and by what sets them apart from others."""
    words = [settings.method.upper()]
    if settings.quality != Settings.quality:
        words.append(settings.quality)
    rivals = [
        o
        for o in others
        if (o.method, o.quality) == (settings.method, settings.quality)
    ]
    for name, value in replace(settings, workers=None).keywords().items():
        if name != "workers" and any(getattr(o, name) != value for o in rivals):
            if name == "stack_axis":
                name, value = "nearby slices", value is not None
            elif name == "tuning":
                value = value is not None
            words.append(
                {"True": name, "False": f"no {name}"}.get(
                    str(value), f"{name} {spell(value)}"
                )
            )
    return " ".join(words)


def summary(records: Sequence[Record]) -> str:
    """Say what a run has done."""
    if any(record["seconds"] is None for record in records):
        return (
            "This is too large for memory, so each slice is filled as you view it. "
            "To keep them all, use Export > Inpaint to zarr."
        )
    most = max(records, key=lambda record: record["filled_count"] or 0)
    filled = (
        "the mask"
        if most["filled_count"] is None
        else counted(most["filled_count"], "pixel")
    )
    if len(most["masks"]) > 1:
        filled += f", from {len(most['masks'])} masks,"
    denoised = " and denoised the rest" if most["settings"]["sigma"] else ""
    said = f"Filled {filled}{denoised} in {sum(r['seconds'] for r in records):.1f} s."
    if any("see_through" in fill for record in records for fill in record["fills"]):
        said += " The fill is partly transparent: widen the mask over the soft edge."
    return said
