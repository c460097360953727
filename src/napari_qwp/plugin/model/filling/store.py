"""Writing a lazy result to zarr piece by piece, for data larger than memory."""

import itertools
import time
from dataclasses import dataclass, replace
from pathlib import Path

import dask.array as da
from napari.layers import Image

from napari_qwp.files.stream import write_pyramid, write_zarr
from napari_qwp.plugin.layers import arrays
from napari_qwp.plugin.layers.geometry import View
from napari_qwp.plugin.model.filling.refill import Refilled
from napari_qwp.plugin.model.saving import Export, joint_record, with_notes
from napari_qwp.plugin.model.wording import tail
from napari_qwp.plugin.model.work import Monitor
from napari_qwp.record import RECORD_KEY

OME_ZARR = ".ome.zarr"


@dataclass(frozen=True)
class ZarrStore:
    """Where the results of an image's channels go, and what describes them.

    A name that ends in .zarr alone gives a bare array for each channel.
    """

    paths: list[Path]
    export: Export
    names: list[str]

    @classmethod
    def of(cls, sources: list[Image], path: Path) -> "ZarrStore":
        """Name the store, or raise an error if something has that name."""
        if not path.name.endswith(".zarr"):
            path = path.with_name(path.name.removesuffix(".ome") + OME_ZARR)
        paths = [path]
        if len(sources) > 1 and not path.name.endswith(OME_ZARR):
            paths = [path.with_stem(f"{path.stem}-c{n}") for n in range(len(sources))]
        for one in paths:
            if one.exists():
                raise FileExistsError(f"There is already a {one}. Choose another name.")
        return cls(paths, Export.of(sources), [source.name for source in sources])

    def write(
        self, made: list[Refilled], view: View, monitor: Monitor
    ) -> tuple[list[Refilled], str]:
        """Compute results into the store, and return them as it holds them."""
        start, first = time.perf_counter(), self.paths[0]
        parts = [arrays.lazy(result.history.data) for result in made]
        records = [
            r.metadata[RECORD_KEY] | {"source": name}
            for r, name in zip(made, self.names, strict=True)
        ]
        if first.name.endswith(OME_ZARR):
            levels, notes = write_pyramid(
                self.export.described(da.stack(parts) if len(parts) > 1 else parts[0]),
                first,
                joint_record(records),
                progress=lambda share: monitor.report(share, 1),
                cancel=monitor.cancelled,
            )
            pyramids = [
                [level[n] if len(parts) > 1 else level for level in levels]
                for n in range(len(parts))
            ]
        elif view.too_large:
            raise ValueError(
                f"So large a plane needs a pyramid. End the name in {OME_ZARR}."
            )
        else:
            notes = [f"a bare array has no axes or pixel size, unlike {OME_ZARR}"]
            pyramids = [
                [
                    write_zarr(
                        part,
                        path,
                        record=record,
                        progress=monitor.report,
                        cancel=monitor.cancelled,
                    )
                ]
                for part, path, record in monitor.each(
                    list(zip(parts, self.paths, records, strict=True))
                )
            ]
        seconds, stored = time.perf_counter() - start, []
        for result, own, path in zip(made, pyramids, itertools.cycle(self.paths)):
            details = {"seconds": seconds / len(made), "store": str(path)}
            metadata = result.metadata | {
                RECORD_KEY: result.metadata[RECORD_KEY] | details
            }
            history = replace(result.history, data=own[0], checksum=None)
            # napari saves only the smallest level of a pyramid, so most get none.
            data = own if view.too_large else own[0]
            stored.append(
                replace(result, history=history, data=data, metadata=metadata)
            )
        names = ", ".join(tail(path.name) for path in self.paths)
        return stored, with_notes(f"Wrote {names} in {seconds:.1f} s.", notes)
