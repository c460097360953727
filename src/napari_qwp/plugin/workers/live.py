"""Live mode: a preview layer that follows the brush."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from napari.components import ViewerModel
from napari.experimental import layers_linked
from napari.layers import Image
from numpy.typing import NDArray
from psygnal import Signal

from napari_qwp.base.types import Mask
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Stored
from napari_qwp.plugin.layers.geometry import data_to_screen, translation_of
from napari_qwp.plugin.layers.results import keeping_selection, make_preview, raise_mask
from napari_qwp.plugin.layers.style import CONTRAST, is_see_through, set_for_now
from napari_qwp.plugin.model.inputs import Inputs
from napari_qwp.plugin.model.patching import Repaint, solve_changes
from napari_qwp.plugin.model.work import Monitor, explain
from napari_qwp.plugin.workers.thread import WorkerThread, wait_for_kernels
from napari_qwp.settings import Settings

# Enough to see where the mask is, and little enough to see the fill under it.
MASK_OPACITY = 0.1


@dataclass(frozen=True)
class _Request:
    """The planes to preview, and how. Only the mask's paint may differ in one."""

    inputs: Inputs
    images: list[Stored]
    settings: Settings

    def continues(self, other: "_Request") -> bool:
        return (
            self.inputs.sources == other.inputs.sources
            and self.inputs.view == other.inputs.view
            and self.settings == other.settings
            and all(a is b for a, b in zip(self.images, other.images, strict=True))
        )


@dataclass(frozen=True)
class _Shown:
    """For each source, its damaged plane and the fill of `mask`."""

    request: _Request
    planes: list[NDArray[Any]]
    previews: list[NDArray[Any]]
    mask: Mask | None


class Live:
    """Keeps one preview layer for each source, solving only what a stroke changed."""

    updated = Signal()
    failed = Signal(str)

    def __init__(self, viewer: ViewerModel) -> None:
        self._viewer = viewer
        self._wanted: _Request | None = None
        self._shown: _Shown | None = None
        self._thread: WorkerThread | None = None
        self._layers: list[Image] = []
        self._subjects: list[Any] = []
        self._session = ExitStack()
        self._covering = ExitStack()

    @property
    def busy(self) -> bool:
        """Whether the preview is behind the mask."""
        return self._thread is not None

    @property
    def lost_a_layer(self) -> bool:
        """Whether the user has deleted a preview."""
        return any(layer not in self._viewer.layers for layer in self._layers)

    def update(self, inputs: Inputs, settings: Settings) -> None:
        """Bring the preview up to date, or raise a ValueError that says why not."""
        _check(inputs)
        where = [data_to_screen(self._viewer, s).tolist() for s in inputs.sources]
        if (subjects := [*inputs.layers, where]) != self._subjects:
            self.stop()
            self._subjects = subjects
            raise_mask(self._viewer, inputs.mask, inputs.sources)
            opacity = min(inputs.mask.opacity, MASK_OPACITY)
            set_for_now(self._session, inputs.mask, opacity=opacity)
        self._wanted = _Request(
            replace(inputs, stack_axis=None),
            inputs.images,
            # Denoising would change the plane far from any stroke.
            replace(settings, quality="fast", sigma=0.0, tuning=None),
        )
        if self._shown and self._shown.request.inputs.view != inputs.view:
            self._covering.close()
        if self._thread is None:
            self._start()
        else:
            self._thread.cancel()

    def pause(self) -> None:
        """Leave the layers as they are until the next `update`."""
        self._wanted = None
        if self._thread is not None:
            self._thread.cancel()

    def stop(self) -> None:
        """Remove the previews, and show the other layers as they were."""
        self.pause()
        previews, self._layers = self._layers, []
        self._shown, self._subjects = None, []
        self._covering.close()
        self._session.close()
        with keeping_selection(self._viewer):
            for layer in previews:
                if layer in self._viewer.layers:
                    self._viewer.layers.remove(layer)

    def _start(self) -> None:
        if (request := self._wanted) is None:
            return
        self._wanted, shown = None, self._shown
        if shown is not None and not request.continues(shown.request):
            shown = None
        labels = arrays.full_resolution(request.inputs.mask)
        self._thread = WorkerThread(
            "Live preview", partial(_solve, request, shown, labels), self._end
        )

    def _end(self, thread: WorkerThread) -> None:
        self._thread = None
        if thread.cancelled():
            self._start()
        elif thread.error is not None:
            self.failed.emit(explain(thread.error))
        elif not self.lost_a_layer:
            self._show(*thread.result)

    def _show(self, shown: _Shown, patches: list[list[Repaint]]) -> None:
        inputs = shown.request.inputs
        if any(layer not in self._viewer.layers for layer in inputs.layers):
            return
        is_new = self._shown is None or shown.previews is not self._shown.previews
        self._shown = shown
        for preview, own in zip(shown.previews, patches, strict=True):
            for patch in own:
                patch.apply(preview)
        if is_new:
            self._place(inputs, shown.previews)
        for source, layer, own in zip(
            inputs.sources, self._layers, patches, strict=True
        ):
            if own and not is_new:
                layer.refresh(extent=False, thumbnail=False)
            if is_see_through(layer):
                results = origins.made_from(self._viewer, [source], "result")
                for covered in (source, *results):
                    set_for_now(self._covering, covered, visible=False)
        self.updated.emit()

    def _place(self, inputs: Inputs, previews: list[NDArray[Any]]) -> None:
        """Put each preview where its slice lies."""
        view, made = inputs.view, []
        for number, source in enumerate(inputs.sources):
            data = np.expand_dims(previews[number], view.across)
            if self._layers:
                self._layers[number].data = data
                self._layers[number].translate = translation_of(source, view.index)
            else:
                made.append(self._add(inputs, source, data))
        self._layers += made

    def _add(self, inputs: Inputs, source: Image, data: NDArray[Any]) -> Image:
        viewer = self._viewer
        alone = len(inputs.sources) < len(origins.channels_of(viewer, source))
        layer = make_preview(source, data, inputs.view.index, alone=alone)
        self._session.enter_context(
            layers_linked([source, layer], (*CONTRAST, "colormap"))
        )
        under = [
            *inputs.sources,
            *origins.made_from(viewer, inputs.sources, *origins.OVER_SOURCE),
        ]
        with keeping_selection(viewer):
            viewer.layers.insert(max(map(viewer.layers.index, under)) + 1, layer)
            raise_mask(viewer, inputs.mask, inputs.sources)
        return layer


def _check(inputs: Inputs) -> None:
    view = inputs.view
    if inputs.mask is None:
        raise ValueError("Live fill needs a mask. Press New mask.")
    if view.shown != view.plane:
        raise ValueError("Live fill waits until the display is 2D again.")
    if not view.on_screen:
        raise ValueError("Live fill waits until the sliders are on the image.")
    if view.too_large:
        raise ValueError("This plane is too large for live fill. Press Inpaint.")


def _solve(
    request: _Request, shown: _Shown | None, labels: Stored, monitor: Monitor
) -> tuple[_Shown, list[list[Repaint]]]:
    wait_for_kernels(monitor)
    inputs, view = request.inputs, request.inputs.view
    if shown is None:
        planes = [
            arrays.read(image, view.window, monitor.cancelled).squeeze(view.across)
            for image in request.images
        ]
        shown = _Shown(request, planes, [plane.copy() for plane in planes], None)
    assert inputs.placement is not None
    # No snapshot is needed: a stroke caught halfway asks for another pass as it ends.
    mask = inputs.placement.read(labels, inputs.label, view.window).squeeze(view.across)
    patches = [
        solve_changes(
            plane,
            shown.mask,
            mask,
            replace(request.settings, channel_axis=-1 if plane.ndim == 3 else None),
            monitor.cancelled,
        )
        for plane in shown.planes
    ]
    return replace(shown, request=request, mask=mask), patches
