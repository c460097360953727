"""The results that a run is to make, from computing them to adding their layers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from napari.components import ViewerModel
from napari.layers import Image

from napari_qwp.plugin.layers import origins, results
from napari_qwp.plugin.model.filling.history import Coat, are_alike, histories
from napari_qwp.plugin.model.filling.kernels import wait_to_fill
from napari_qwp.plugin.model.filling.refill import Refill, Refilled
from napari_qwp.plugin.model.wording import variant_name
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.record import RECORD_KEY
from napari_qwp.settings import Settings


@dataclass(frozen=True, eq=False)
class Order:
    """One result of one layer. It is not needed if the masks are as in `unless`."""

    source: Image
    refill: Refill
    settings: Settings
    unless: list[Coat] | None = None


Made: TypeAlias = dict[Order, Refilled]


def make(orders: Sequence[Order], monitor: Monitor, *, lazily: bool = False) -> Made:
    """Compute the results that are needed, away from the GUI thread."""
    made: Made = {}
    coats: dict[int, list[Coat]] = {}
    for order in monitor.each(orders):
        # The results of several methods share their coats, and so are equally new.
        if (key := id(order.refill)) not in coats:
            coats[key] = order.refill.all_coats(monitor.cancelled)
        if order.unless is None or not are_alike(coats[key], order.unless):
            wait_to_fill(monitor, order.settings)
            made[order] = order.refill.run(
                coats[key], order.settings, monitor, lazily=lazily
            )
    return made


def add_layers(viewer: ViewerModel, made: Made) -> list[Image]:
    """Add results, each in place of its source's earlier one of the same settings."""
    runs = {order.settings: object() for order in made}
    return [
        _add(viewer, order.source, made[order], runs[order.settings]) for order in made
    ]


def _add(viewer: ViewerModel, source: Image, made: Refilled, run: object) -> Image:
    settings = made.history.settings
    others = origins.made_from(viewer, [source], "result")
    stale = [
        layer
        for layer in others
        if histories[layer].has(settings) and histories[layer] not in made.edited
        if origins.is_ours(layer)
    ]
    kept = [histories[layer].settings for layer in others if layer not in stale]
    name = f"{source.name} {variant_name(settings, kept)}"
    result = results.make_result(viewer, source, made.data, name, run)
    record = made.metadata[RECORD_KEY] | {"source": source.name}
    result.metadata = made.metadata | {RECORD_KEY: record}
    histories[result] = made.history
    results.add_result(viewer, result, stale)
    return result
