"""What the user should know before the next step."""

from napari.layers import Shapes

from napari_qwp.plugin.layers import sight
from napari_qwp.plugin.model.repair import Repair
from napari_qwp.plugin.model.wording import counted, tail


def warnings_for(repair: Repair) -> list[str]:
    """Return what could make the next fill, or the saved file, a surprise."""
    viewer, image, found = repair.viewer, repair.choices.image, []
    if image is not None and (cover := sight.cover_of(viewer, image)) is not None:
        found.append(
            f"The Image, {tail(image.name)}, is hidden under {tail(cover.name)}."
        )
    if behind := repair.behind():
        what = "The result is behind the mask"
        if repair.strokes.live and behind[0] in repair.choices.sources():
            what = "Only the preview has the latest strokes"
        elif len(behind) < len(repair.channels()):
            what = f"The result of {tail(behind[0].name)} is behind the mask"
        if repair.strokes.live or repair.result() is not None:
            found.append(f"{what}. Press Inpaint, or Save brings it up to date first.")
    return found


def notes_for(repair: Repair) -> list[str]:
    """Return what to do next, and how the mask is taken."""
    inputs, strokes, notes = repair.ready(), repair.strokes, []
    source = inputs.sources[0]
    others = [mask for mask in strokes.masks(source) if mask is not inputs.mask]
    if not repair.settings().sigma and not others and repair.result() is None:
        if inputs.mask is None:
            notes.append("With no mask, only NaN and infinite pixels are filled.")
        elif not strokes.marks_anything(source, inputs.use):
            verb = "Draw" if isinstance(inputs.mask, Shapes) else "Paint"
            notes.append(
                f"{verb} over the damage, then press Inpaint."
                if inputs.label is None
                else f"Nothing is painted with label {inputs.label} yet."
            )
    if others:
        notes.append(f"The repair also has {counted(len(others), 'other mask')}.")
    return notes + inputs.notes(repair.viewer)
