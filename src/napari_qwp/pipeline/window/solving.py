"""Estimating the planes in one frame: scaling, grouping and solving them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from napari_qwp.base.cells import cells_with
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.guide import has_remote_pixels
from napari_qwp.pipeline.planes.intensity import LIMIT, Scale
from napari_qwp.pipeline.planes.scene import Member, Piece
from napari_qwp.pipeline.regions.frame import Frame
from napari_qwp.pipeline.stack.lost_slices import (
    interpolate,
    nearest_slices,
    supply_remote,
)
from napari_qwp.solver.joint import detail_covariance, related_groups
from napari_qwp.solver.restore import Solver
from napari_qwp.solver.smooth import STEPS, STEPS_PER_RADIUS, smooth_fill

# The correlation of detail that links two slices, and two channels. Stains of one cell
# correlate well without showing the same things, so channels need more.
SLICE_LINK, CHANNEL_LINK = 0.4, 0.8

# The scale is fitted to the known pixels within this distance of a hole.
NEAR = 14


class Estimate(NamedTuple):
    """A plane in the user's units."""

    values: Floats
    # The first channel of its slice that it was solved with, which may be itself.
    kin: Member


class _Start(NamedTuple):
    """A piece on the solver's scale, smoothly filled."""

    piece: Piece
    scale: Scale
    plane: Floats
    # The known pixels, and those taken from the guide.
    anchored: Mask
    noise: float


@dataclass(frozen=True)
class Estimator:
    """Estimates pieces that cover the inner box of a frame."""

    frame: Frame
    solver: Solver
    check: Callable[[], None]
    report: Callable[[float], object]

    def estimate(self, pieces: list[Piece], wanted: set[int]) -> dict[int, Estimate]:
        """Return estimates of at least the wanted pieces, by index."""
        pieces = [self._supply(piece, pieces) for piece in pieces]
        lost = {
            index: beside
            for index, piece in enumerate(pieces)
            if piece.missing.all()
            and piece.member.guide.is_blank()
            and (beside := nearest_slices(piece, pieces))
        }
        kept = [index for index in range(len(pieces)) if index not in lost]
        needed = wanted.union(*(lost.get(index, ()) for index in wanted))
        near = _near_holes(pieces)
        starts = [self._start(pieces[index], near) for index in kept]
        solved = self._solve(starts, [index in needed for index in kept])
        estimates = {kept[place]: estimate for place, estimate in solved.items()}
        for index in wanted & lost.keys():
            planes = [estimates[other].values for other in lost[index]]
            made_up = interpolate(planes, list(lost[index].values()))
            estimates[index] = Estimate(made_up, pieces[index].member)
        return estimates

    def _supply(self, piece: Piece, pieces: list[Piece]) -> Piece:
        self.check()
        stacked = pieces[0].member.position != pieces[-1].member.position
        return supply_remote(piece, pieces, self.frame.inner) if stacked else piece

    def _start(self, piece: Piece, near: Mask | bool) -> _Start:
        self.check()
        values, anchored = piece.values, ~piece.missing
        if has_remote_pixels(piece.missing):
            guide, box = piece.member.guide, self.frame.inner
            values = np.where(anchored, values, guide.values(box))
            anchored = anchored | guide.remote(box) if anchored.any() else ~anchored
        scale = Scale.of(values[anchored & near])
        steps = min(STEPS_PER_RADIUS * max(self.solver.damage.radius, 2), STEPS)
        plane = smooth_fill(scale.apply(values, anchored), anchored, steps=steps)
        return _Start(
            piece, scale, plane, anchored, scale.deviation(piece.member.sigma)
        )

    def _solve(self, starts: list[_Start], needed: list[bool]) -> dict[int, Estimate]:
        groups = [np.arange(1)]
        covariance: Floats = np.ones((1, 1))
        if len(starts) > 1:
            planes = np.stack([start.plane for start in starts])
            known = ~np.stack([start.piece.missing for start in starts])
            covariance = detail_covariance(planes, known)
            groups = related_groups(covariance, _links(starts))
        groups = [group for group in groups if any(needed[index] for index in group)]
        estimates: dict[int, Estimate] = {}
        total = sum(map(len, groups))
        for group in groups:

            def report(share: float, size: int = len(group)) -> None:
                self.report((len(estimates) + share * size) / total)

            related = [starts[index] for index in group]
            solved = self._solve_group(
                related, covariance[np.ix_(group, group)], report
            )
            estimates.update(zip(map(int, group), solved, strict=True))
        return estimates

    def _solve_group(
        self, starts: list[_Start], covariance: Floats, report: Callable[[float], None]
    ) -> list[Estimate]:
        planes = np.stack([start.plane for start in starts])
        known = ~np.stack([start.piece.missing for start in starts])
        lent = known.any(axis=0) & ~known
        # A related plane that knows a pixel says more about it than the guide does.
        fixed = np.stack([start.anchored for start in starts]) & ~lent
        noise = np.array([start.noise for start in starts])
        varied = any(start.scale.half_span for start in starts)
        if varied and (noise.any() or not fixed.all()):
            padded = self.frame.pad(planes), self.frame.pad(fixed)
            planes = self.frame.crop(
                self.solver.restore(*padded, noise, covariance, report)
            )
        estimates = []
        for start, plane, borrowed in zip(starts, planes, lent, strict=True):
            self.check()
            estimate = start.scale.undo(plane)
            if not borrowed.any():
                estimate = estimate.clip(start.scale.lowest, start.scale.highest)
            # A known pixel that is too bright for the solver's scale is no noise.
            exact = ~start.piece.missing
            if start.noise:
                exact &= abs(start.plane) >= LIMIT
            members = (other.piece.member for other in starts)
            kin = next(m for m in members if m.position == start.piece.member.position)
            estimates.append(
                Estimate(np.where(exact, start.piece.values, estimate), kin)
            )
        return estimates


def _links(starts: list[_Start]) -> Floats:
    """Return the correlation at which each two planes are solved together."""
    channels = np.array([start.piece.member.channel for start in starts])
    noisy = np.array([start.noise > 0 for start in starts])
    needed = np.where(channels == channels[:, None], SLICE_LINK, CHANNEL_LINK)
    return np.where(noisy == noisy[:, None], needed, np.inf)


def _near_holes(pieces: list[Piece]) -> Mask | bool:
    """Return the pixels that set the scale: all of them if any is denoised or lent."""
    missing = pieces[0].missing
    if (
        any(p.member.sigma or not np.array_equal(p.missing, missing) for p in pieces)
        or cells_with(missing).all()
        or not missing.any()
    ):
        return True
    return np.asarray(ndimage.maximum_filter(missing, 2 * NEAR + 1))
