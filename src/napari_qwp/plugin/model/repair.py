"""Starting the engine on what is chosen, and adding what it returns."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from napari_qwp.plugin import layers, origins
from napari_qwp.plugin.inputs import Inputs
from napari_qwp.plugin.job import Outcome
from napari_qwp.plugin.runner import Runner
from napari_qwp.plugin.tasks import Task, wait_for_kernels
from napari_qwp.settings import Method, Settings


def start_inpainting(
    viewer: Any,
    runner: Runner,
    inputs: Inputs,
    settings: Settings,
    *,
    before_adding: Callable[[], object],
    after_adding: Callable[[], object],
    methods: Sequence[Method] = (),
    store: Path | None = None,
) -> None:
    """Fill each source, with each of the methods or with that of the settings."""
    methods = methods or [settings.method]
    jobs = inputs.jobs(settings)
    runs = [
        replace(job, settings=replace(job.settings, method=method))
        for method in methods
        for job in jobs
    ]
    paths = _store_paths(store, len(runs))

    def work(task: Task) -> list[Outcome]:
        wait_for_kernels(task)
        outcomes = []
        for step, job in enumerate(runs):
            task.begin_step(step, len(runs))
            outcomes.append(job.stream(task, paths[step]) if paths else job.run(task))
        return outcomes

    def deliver(outcomes: list[Outcome]) -> str:
        before_adding()
        sources, waiting = inputs.sources, iter(outcomes)
        alone = len(sources) < len(origins.channels_of(viewer, sources[0]))
        for _ in methods:
            run = object()
            for source in sources:
                layers.add_result(viewer, source, next(waiting), run=run, alone=alone)
        after_adding()
        return _summary(outcomes, paths)

    runner.start("Inpainting", work, deliver, images=inputs.sources, mask=inputs.mask)


def start_estimate(runner: Runner, inputs: Inputs, settings: Settings) -> None:
    """Estimate the error of each source's fill, and tell the user."""
    jobs = inputs.jobs(settings)

    def work(task: Task) -> list[float]:
        wait_for_kernels(task)
        errors = []
        for step, job in enumerate(jobs):
            task.begin_step(step, len(jobs))
            errors.append(job.expected_error(task))
        return errors

    def deliver(errors: list[float]) -> str:
        lines = ["Expected error of the filled pixels (RMS, in the image's units):"]
        for source, error in zip(inputs.sources, errors, strict=True):
            low, high = source.contrast_limits
            lines.append(
                f"{source.name}: {float(f'{error:.3g}'):g}, "
                f"or {error / (high - low):.1%} of the contrast range"
            )
        return "\n".join(lines)

    runner.start("Estimating", work, deliver, images=inputs.sources, mask=inputs.mask)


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
