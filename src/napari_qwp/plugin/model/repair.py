"""The repair of the chosen image: what can be done now, and the work that does it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from napari.components import ViewerModel
from napari.layers import Image
from psygnal import Signal

from napari_qwp.plugin.layers import masks, origins
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.layers.results import Outcome, add_result
from napari_qwp.plugin.model.choices import Choices
from napari_qwp.plugin.model.work import Monitor, Work
from napari_qwp.settings import Method, Settings


class Repair:
    """Acts on the viewer's layers. What cannot be done raises a ValueError."""

    about_to_add = Signal()
    added = Signal(bool)

    def __init__(self, viewer: ViewerModel) -> None:
        self.viewer, self.choices = viewer, Choices(viewer)

    def result(self) -> Image | None:
        """Return the selected result, or else the newest one of the chosen image."""
        active, image = self.viewer.layers.selection.active, self.choices.image
        if active is not None and origins.role_of(active) == "result":
            return active
        found = origins.made_from(self.viewer, [image], "result")
        return found[-1] if found and image else None

    def new_mask(self, *, per_slice: bool) -> str:
        """Add an empty mask, and choose it."""
        viewer, image = self.viewer, self.choices.image
        data = masks.blank_mask(View.of(viewer, image), per_slice=per_slice)
        self.choices.choose("mask", masks.add_mask(viewer, image, data))
        return ""

    def inpaint(
        self,
        settings: Settings,
        methods: Sequence[Method] = (),
        store: Path | None = None,
    ) -> Work[list[Outcome]]:
        """Fill each source, with each of the methods or with that of the settings."""
        viewer, inputs = self.viewer, self.choices.inputs()
        inputs.check(settings)
        jobs = inputs.jobs(settings)
        runs = [
            replace(job, settings=replace(job.settings, method=method))
            for method in methods or [settings.method]
            for job in jobs
        ]
        paths = _store_paths(store, len(runs))

        def compute(monitor: Monitor) -> list[Outcome]:
            return [
                job.stream(monitor, paths[step]) if paths else job.run(monitor)
                for step, job in enumerate(monitor.each(runs))
            ]

        def deliver(outcomes: list[Outcome]) -> str:
            self.about_to_add.emit()
            sources, waiting = inputs.sources, iter(outcomes)
            alone = len(sources) < len(origins.channels_of(viewer, sources[0]))
            for run in [object() for _ in runs[:: len(jobs)]]:
                for source in sources:
                    add_result(viewer, source, next(waiting), run=run, alone=alone)
            self.added.emit(bool(methods))
            return _summary(outcomes, paths)

        return Work("Inpainting", compute, deliver, inputs.layers, needs_kernels=True)


def _store_paths(store: Path | None, count: int) -> list[Path]:
    """Return a new store's path for each channel."""
    if store is None:
        return []
    name = store.name.removesuffix(".zarr")
    suffixes = [f"-c{number}" for number in range(count)] if count > 1 else [""]
    paths = [store.with_name(f"{name}{suffix}.zarr") for suffix in suffixes]
    for path in paths:
        if path.exists():
            raise FileExistsError(f"There is already a {path}. Choose another name.")
    return paths


def _summary(outcomes: list[Outcome], paths: list[Path]) -> str:
    records = [outcome.record for outcome in outcomes]
    if any(record["seconds"] is None for record in records):
        return (
            "This is too large for memory, so each slice is filled as you view it. "
            "To keep them all, use Export > Inpaint to zarr."
        )
    took = f"in {sum(record['seconds'] for record in records):.1f} s"
    if paths:
        return f"Wrote {', '.join(path.name for path in paths)} {took}."
    count = max(record["filled_count"] for record in records)
    filled = f"{count:,} pixel{'' if count == 1 else 's'}"
    if records[0]["settings"]["sigma"] == 0:
        return f"Filled {filled} {took}."
    return f"Filled {filled} and denoised the rest {took}."
