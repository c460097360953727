"""Estimating the planes in one frame: scaling, grouping and solving them."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from napari_qwp.base.boxes import whole
from napari_qwp.base.cells import cells_with
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.compression import Compression, choose_together
from napari_qwp.pipeline.planes.guide import has_remote_pixels
from napari_qwp.pipeline.planes.scene import Piece
from napari_qwp.pipeline.regions.frame import Frame
from napari_qwp.pipeline.stack.lost_slices import (
    interpolate,
    nearest_slices,
    supply_remote,
)
from napari_qwp.pipeline.window.scaled import Scaled
from napari_qwp.solver.holes import hole_radius
from napari_qwp.solver.joint import detail_covariance, related_groups
from napari_qwp.solver.restore import Solver
from napari_qwp.solver.smooth import STEPS, STEPS_PER_RADIUS, smooth_fill

# The correlation of detail that links two slices, and two channels. Stains of one cell
# correlate well without showing the same things, so channels need more.
SLICE_LINK, CHANNEL_LINK = 0.4, 0.8

# The scale is fitted to the known pixels within this distance of a hole.
NEAR = 14
# From this strength of compression, the holes of a denoised plane are filled again.
REFILL_STRENGTH = 30


@dataclass(frozen=True)
class Estimator:
    """Estimates pieces that cover the inner box of a frame."""

    frame: Frame
    solver: Solver
    check: Callable[[], None]
    report: Callable[[float], object]

    def estimate(self, pieces: list[Piece], wanted: set[int]) -> dict[int, Floats]:
        """Return at least the wanted pieces by index, in the user's units."""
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
            planes = [estimates[other] for other in lost[index]]
            estimates[index] = interpolate(planes, list(lost[index].values()))
        return estimates

    def _supply(self, piece: Piece, pieces: list[Piece]) -> Piece:
        self.check()
        stacked = pieces[0].member.position != pieces[-1].member.position
        return supply_remote(piece, pieces, self.frame.inner) if stacked else piece

    def _start(self, piece: Piece, near: Mask | bool) -> Scaled:
        self.check()
        values, anchored = piece.values, ~piece.missing
        if has_remote_pixels(piece.missing):
            guide, box = piece.member.guide, self.frame.inner
            values = np.where(anchored, values, guide.values(box))
            anchored = anchored | guide.remote(box) if anchored.any() else ~anchored
        sample = values[anchored & near]
        return Scaled(piece, values, anchored, sample, piece.member.photons)

    def _solve(self, starts: list[Scaled], needed: list[bool]) -> dict[int, Floats]:
        covariance = _covariance(starts)
        groups = [np.arange(1)]
        if len(starts) > 1:
            groups = related_groups(covariance, _links(starts))
        groups = [group for group in groups if any(needed[index] for index in group)]
        estimates: dict[int, Floats] = {}
        total = sum(map(len, groups))
        for group in groups:

            def report(share: float, size: int = len(group)) -> None:
                self.report((len(estimates) + share * size) / total)

            related = [starts[index] for index in group]
            solved = self._solve_on_best_scale(
                related, covariance[np.ix_(group, group)], report
            )
            estimates.update(zip(map(int, group), solved, strict=True))
        return estimates

    def _solve_on_best_scale(
        self, starts: list[Scaled], covariance: Floats, report: Callable[[float], None]
    ) -> list[Floats]:
        curves, noisy = self._compressions(starts), starts[0].noise > 0
        if not curves or (noisy and curves[0].strength < REFILL_STRENGTH):
            return self._solve_group(starts, covariance, report)
        first = noisy / 2
        if noisy:
            # Noise is even on one scale only, and that is not the best for the holes.
            estimates = self._solve_group(
                starts, covariance, lambda s: report(first * s)
            )
            starts = [s.denoised(e) for s, e in zip(starts, estimates, strict=True)]
        starts = [replace(s, curve=c) for s, c in zip(starts, curves, strict=True)]
        return self._solve_group(
            starts,
            _covariance(starts),
            lambda share: report(first + (1 - first) * share),
        )

    def _compressions(self, starts: list[Scaled]) -> list[Compression]:
        missing = np.stack([start.piece.missing for start in starts])
        radius = self.solver.damage.radius
        if not missing.any():
            return []
        if (missing != missing[0]).any():
            # What one plane lends another is as good as known.
            unseen = np.asarray(missing.all(axis=0))
            radius = hole_radius(unseen, whole(unseen.shape), radius)
        self.check()
        return choose_together([start.sample for start in starts], radius)

    def _smooth(self, start: Scaled) -> Floats:
        self.check()
        steps = min(STEPS_PER_RADIUS * max(self.solver.damage.radius, 2), STEPS)
        return smooth_fill(start.plane, start.anchored, steps=steps)

    def _solve_group(
        self, starts: list[Scaled], covariance: Floats, report: Callable[[float], None]
    ) -> list[Floats]:
        planes = np.stack([self._smooth(start) for start in starts])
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
            radius = self.solver.damage.radius
            estimates.append(start.undo(plane, radius, bool(borrowed.any())))
        return estimates


def _covariance(starts: list[Scaled]) -> Floats:
    if len(starts) == 1:
        return np.ones((1, 1))
    planes = np.stack([start.plane for start in starts])
    return detail_covariance(planes, ~np.stack([s.piece.missing for s in starts]))


def _links(starts: list[Scaled]) -> Floats:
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
