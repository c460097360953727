"""Reading any window of a TIFF series, from any thread or process."""

import itertools
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import NDArray
from tifffile import TiffFile, TiffPage, TiffPageSeries

from napari_qwp.base.boxes import Box, overlap, within
from napari_qwp.files.errors import reading
from napari_qwp.files.limits import check_size, in_blocks

# A page has five axes: separate samples, depth, rows, columns, interleaved samples.
_PAGE_AXES = 5


@dataclass(frozen=True)
class _Page:
    """Where the strips or tiles of a page are."""

    path: Path
    offsets: NDArray[np.int64]
    counts: NDArray[np.int64]
    jpegtables: bytes | None = None


def series_pixels(series: TiffPageSeries) -> da.Array:
    """Return a series as a lazy array that holds no file open."""
    check_size(series.shape, series.dtype.itemsize)
    source = _SeriesSource(series)
    chunk = (1,) * len(source.outer) + tuple(source.segment[a] for a in source.kept)
    pixels: da.Array = in_blocks(source, chunk).reshape(series.shape)
    return pixels


class _SeriesSource:
    """An array of the pages' own axes, after the axes along which pages follow."""

    def __init__(self, series: TiffPageSeries) -> None:
        first = series.keyframe
        # By name, since zarr knows only one of C's two 64-bit integers.
        self.dtype = np.dtype(series.dtype.name)
        self._stored = self.dtype.newbyteorder(first.parent.byteorder)
        self._path, self._first = Path(first.parent.filehandle.path), first.offset
        self._raw, self._page_shape = first.is_final, first.shaped
        rows, columns, samples = first.shaped[2:]
        if self._raw:
            # Square pieces, so that a huge plane is not cut into slivers.
            self.segment = (1, 1, min(rows, 1024), min(columns, 1024), samples)
        elif first.is_tiled:
            tile = (first.tiledepth, first.tilelength, first.tilewidth)
            self.segment = (1, *tile, samples)
        else:
            self.segment = (1, 1, min(rows, first.rowsperstrip), columns, samples)
        self.kept = [
            axis for axis, n in enumerate(first.shaped) if n > 1 or axis in (2, 3)
        ]
        count = series.size // first.size
        prefixes = (series.shape[:end] for end in range(series.ndim))
        self.outer = next((p for p in prefixes if math.prod(p) == count), (count,))
        self.shape = (*self.outer, *(first.shaped[axis] for axis in self.kept))
        self.ndim = len(self.shape)
        self._pages = self._locate(series, count)

    def _locate(self, series: TiffPageSeries, count: int) -> list[_Page]:
        first, start = series.keyframe, series.dataoffset
        size = np.array([first.nbytes])
        if self._raw and start is not None:
            _check_end(start + count * first.nbytes, first.parent)
            return [_Page(self._path, start + n * size, size) for n in range(count)]
        pages = []
        for page in series:
            if page is None:
                raise ValueError("planes or companion files are missing")
            offsets, counts = np.array(page.dataoffsets), np.array(page.databytecounts)
            if self._raw:
                offsets, counts = offsets[:1], size
            elif len(offsets) < math.prod(self._grid()):
                raise ValueError("it holds fewer strips or tiles than its size needs")
            _check_end((offsets + counts).max(), page.parent)
            path = Path(page.parent.filehandle.path)
            pages.append(_Page(path, offsets, counts, page.jpegtables))
        if len(pages) != count:
            raise ValueError(f"it holds {len(pages)} of its {count} planes")
        return pages

    def _grid(self) -> list[int]:
        return [-(-n // s) for n, s in zip(self._page_shape, self.segment, strict=True)]

    def __getitem__(self, where: tuple[slice, ...]) -> NDArray[Any]:
        ranges = [range(n)[part] for n, part in zip(self.shape, where, strict=True)]
        outer, window = ranges[: len(self.outer)], [range(1)] * _PAGE_AXES
        for axis, part in zip(self.kept, ranges[len(outer) :], strict=True):
            window[axis] = part
        pages = [
            self._pages[np.ravel_multi_index(index, self.outer) if index else 0]
            for index in itertools.product(*outer)
        ]
        block = np.zeros((len(pages), *map(len, window)), self.dtype)
        box = tuple(slice(part.start, part.stop) for part in window)
        if block.size:
            with reading(self._path):
                (self._copy if self._raw else self._decode)(pages, box, block)
        return block.reshape([len(part) for part in ranges])

    def _copy(self, pages: list[_Page], window: Box, out: Any) -> None:
        for page, plane in zip(pages, out, strict=True):
            start = int(page.offsets[0])
            stored = np.memmap(page.path, self._stored, "r", start, self._page_shape)
            plane[...] = stored[window]

    def _decode(self, pages: list[_Page], window: Box, out: Any) -> None:
        cells = [
            range(part.start // side, -(-part.stop // side))
            for part, side in zip(window, self.segment, strict=True)
        ]
        with TiffFile(self._path) as tiff:
            tiff.filehandle.seek(self._first)
            first = TiffPage(tiff, index=0)
            decode, header = first.decode, first.jpegheader
        for page, plane in zip(pages, out, strict=True):
            with page.path.open("rb") as file:
                for cell in itertools.product(*cells):
                    index = int(np.ravel_multi_index(cell, self._grid()))
                    file.seek(page.offsets[index])
                    data = file.read(page.counts[index]) or None
                    piece, corner, _ = decode(
                        data, index, jpegtables=page.jpegtables, jpegheader=header
                    )
                    if piece is not None:  # A sparse file leaves blank tiles out.
                        ends = np.add(corner, (1, *piece.shape))
                        at = tuple(map(slice, corner, ends))
                        part = overlap(at, window)
                        plane[within(part, window)] = piece[None][within(part, at)]


def _check_end(end: int, tiff: TiffFile) -> None:
    if end > tiff.filehandle.size:
        raise ValueError(
            f"its pixels reach to byte {end:,}, and it has {tiff.filehandle.size:,}"
        )
