"""What has gone into a result: the masks so far, and the fills that they led to."""

import itertools
import weakref
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace

from napari.components import ViewerModel
from napari.layers import Image, Layer

from napari_qwp.base.boxes import Box, overlap, whole
from napari_qwp.files.picture import Record
from napari_qwp.pipeline.planes.no_data import NoData
from napari_qwp.plugin.layers import arrays, origins
from napari_qwp.plugin.layers.arrays import Array, Stored
from napari_qwp.plugin.layers.geometry import View, grid_shape
from napari_qwp.plugin.layers.paint import Paint, nothing, together
from napari_qwp.settings import Settings


@dataclass(frozen=True)
class Use:
    """A mask, or one of its labels, as it applies to a region of an image.

    With no mask, only NaN is filled there, or noise removed.
    """

    mask: "weakref.ref[Layer] | None"
    label: int | None
    region: Box
    view: View = field(compare=False)

    @property
    def layer(self) -> Layer | None:
        """The mask, as long as it exists."""
        return None if self.mask is None else self.mask()

    def replaces(self, other: "Use") -> bool:
        """Return whether this use of a mask leaves nothing of an earlier one."""
        same = self.mask == other.mask and self.label in (None, other.label)
        return same and contains(self.region, other.region)


@dataclass(frozen=True, eq=False)
class Coat:
    """What a use of a mask marked. It outlasts the mask's layer, which had `name`."""

    use: Use
    paint: Paint
    name: str | None


@dataclass(frozen=True, eq=False)
class History:
    """How a result came about.

    Attributes
    ----------
    coats : list of Coat
        From the oldest to the newest.
    lineage : list of list of Coat
        If its source is a result, the coats of that, of its source, and so on.
    fills : list of RegionFill
        The calls of the engine, each of which overwrote a region.
    settings : Settings
        With the stack axis counted among the layer's axes.
    image, data, filled : array
        The source's pixels, the result's, and those that its fills made up.
    checksum : int or None
        Of `data` when it was made, to tell whether the user has edited it since.
    """

    coats: list[Coat]
    lineage: list[list[Coat]]
    fills: list["RegionFill"]
    settings: Settings
    image: Stored
    data: Array
    filled: Array
    checksum: int | None
    serial: int = field(default_factory=itertools.count().__next__)

    def is_intact(self) -> bool:
        """Return whether the pixels are as they were made. It reads them all."""
        return arrays.checksum(self.data) == self.checksum

    def has(self, settings: Settings) -> bool:
        """Return whether these settings give the same pixels as its own."""
        return replace(settings, workers=None) == replace(self.settings, workers=None)


@dataclass(frozen=True)
class RegionFill:
    """One call of the engine: its coats, mask and gaps, and its entry in the record."""

    coats: list[Coat]
    mask: Array | None
    gaps: NoData | None
    details: Record


histories: "weakref.WeakKeyDictionary[Image, History]" = weakref.WeakKeyDictionary()


def coats_of(viewer: ViewerModel, source: Image) -> list[Coat]:
    """Return the coats of an image's newest result, and of those that led to it."""
    found = origins.descendants(viewer, [source], "result")
    if not found:
        return []
    newest = max(found, key=lambda result: histories[result].serial)
    chain = [histories[newest].coats, *histories[newest].lineage]
    depth = origins.ancestors_of(newest).index(source)
    coats = [coat for own in reversed(chain[: depth + 1]) for coat in own]
    # The image may have been given other data since.
    return [coat for coat in coats if coat.use.view.shape == grid_shape(source)]


def with_fresh(
    coats: list[Coat], fresh: Iterable[Coat], differs: Callable[[Coat, Paint], bool]
) -> list[Coat]:
    """Add coats just read from the masks, but for those that change nothing.

    `differs` tells whether a fresh coat marks anything but this paint.
    """
    for coat in fresh:
        wider = [old for old in coats if old.use.replaces(coat.use)]
        before = wider[-1].paint if wider else nothing(coat.use.view)
        if differs(coat, before):
            coats = on_top(coats, coat)
    return coats


def on_top(coats: list[Coat], coat: Coat) -> list[Coat]:
    """Add a coat in place of those that it replaces."""
    return [*(old for old in coats if not coat.use.replaces(old.use)), coat]


def are_alike(first: list[Coat], second: list[Coat]) -> bool:
    """Return whether two results have the same coats, in any order."""
    return all(coat.paint.blank for coat in set(first) ^ set(second))


def marked(coats: Sequence[Coat], view: View, region: Box) -> Paint:
    """Return the mask to fill a region with.

    A coat over all of the region marks the slices around it too: they are as damaged.
    """
    everywhere = whole(view.shape)
    return together(
        view,
        [
            (
                coat.paint,
                everywhere if contains(coat.use.region, region) else coat.use.region,
            )
            for coat in coats
        ],
    )


def contains(outer: Box, inner: Box) -> bool:
    """Return whether one box holds another."""
    return overlap(outer, inner) == inner
