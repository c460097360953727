"""Filling one region of a scene, from the user's values back to the user's dtype."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.pipeline.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.pipeline.frame import CONTEXT, MIRROR, REACH, Frame
from napari_qwp.pipeline.grain import grain
from napari_qwp.pipeline.guide import has_remote_pixels
from napari_qwp.pipeline.intensity import LIMIT, Scale, to_dtype
from napari_qwp.pipeline.scene import Member
from napari_qwp.pipeline.team import Team
from napari_qwp.settings import Settings
from napari_qwp.solver.holes import hole_radius
from napari_qwp.solver.joint import detail_covariance, related_groups
from napari_qwp.solver.presets import T, Damage, choose_packets
from napari_qwp.solver.restore import Solver
from napari_qwp.solver.smooth import Mask, smooth_fill
from napari_qwp.transform.lanes import Floats

# Holes wider than this are all treated alike.
MAX_RADIUS = 32
# The correlation of detail that links two slices, and two channels. Stains of one cell
# correlate well without showing the same things, so channels need more.
SLICE_LINK, CHANNEL_LINK = 0.4, 0.8

# New values for a box, and which of them to write.
Patch = tuple[NDArray[Any], Mask]


@dataclass(frozen=True)
class _Piece:
    """What one plane holds in a box."""

    member: Member
    values: NDArray[Any]
    missing: Mask

    def cut(self, box: Box) -> "_Piece":
        return replace(self, values=self.values[box], missing=self.missing[box])


def fill_region(
    scene: Sequence[Member],
    box: Box,
    settings: Settings,
    team: Team,
    report: Callable[[float], object],
) -> list[tuple[Member, Patch]]:
    """Return a patch over a box for each plane of a scene that changes there."""
    extent = scene[0].source.extent
    survey = overlap(widen(box, REACH), extent)
    pieces = []
    for member in scene:
        team.check()
        pieces.append(_Piece(member, *member.source.read(survey)))
    inside = within(box, survey)
    changing = [
        index
        for index, piece in enumerate(pieces)
        if piece.member.target is not None
        and (piece.member.sigma or piece.missing[inside].any())
    ]
    if not changing:
        return []
    holes = [pieces[index].missing for index in changing]
    damage = Damage(
        radius=max(hole_radius(missing, inside, MAX_RADIUS) for missing in holes),
        share=float(np.mean([np.count_nonzero(m[inside]) / m[inside].size for m in holes])),
    )
    solver = Solver(settings, damage, team.share)
    frame = _frame(box, survey, solver)
    pieces = [piece.cut(within(frame.inner, survey)) for piece in pieces]
    filled = _fill(pieces, changing, frame, solver, team.check, report)
    inside = within(box, frame.inner)
    return [
        (scene[index], _patch(pieces[index], filled[index], frame, inside, settings))
        for index in changing
    ]


def _frame(box: Box, survey: Box, solver: Solver) -> Frame:
    depth = choose_packets(solver.settings, solver.damage).depth
    context, mirror = CONTEXT + solver.damage.radius, MIRROR
    if solver.settings.quality == "paper":
        context, mirror = REACH, max(min(box_shape(box)) // 8, MIRROR)
    return Frame.around(box, survey, context, mirror, depth)


def _fill(
    pieces: list[_Piece],
    changing: list[int],
    frame: Frame,
    solver: Solver,
    check: Callable[[], None],
    report: Callable[[float], object],
) -> dict[int, NDArray[np.float64]]:
    """Return the estimates, in the user's units, of at least the changing planes."""
    seen = {piece.member.channel for piece in pieces if not piece.missing.all()}
    lost = [
        index
        for index, piece in enumerate(pieces)
        if piece.missing.all() and piece.member.channel in seen
    ]
    kept = [index for index in range(len(pieces)) if index not in lost]
    needed = [index in changing or bool(set(lost) & set(changing)) for index in kept]
    estimates = _estimate([pieces[i] for i in kept], needed, frame, solver, check, report)
    filled = {kept[place]: plane for place, plane in estimates.items()}
    for index in set(lost) & set(changing):
        member = pieces[index].member
        alike = {
            pieces[other].member.position: filled[other]
            for other in kept
            if pieces[other].member.channel == member.channel
        }
        filled[index] = _between(alike, member.position)
    return filled


def _between(planes: dict[int, NDArray[np.float64]], position: int) -> NDArray[np.float64]:
    """Interpolate a slice from the nearest one on each side."""
    before = max((p for p in planes if p < position), default=min(planes))
    after = min((p for p in planes if p > position), default=max(planes))
    share = (position - before) / (after - before) if after > before else 0
    mixed = (1 - share) * planes[before] + share * planes[after]
    return np.where(planes[before] == planes[after], planes[before], mixed)


def _estimate(
    pieces: list[_Piece],
    needed: list[bool],
    frame: Frame,
    solver: Solver,
    check: Callable[[], None],
    report: Callable[[float], object],
) -> dict[int, NDArray[np.float64]]:
    scales, starts, anchors = zip(*(_start(piece, frame, check) for piece in pieces), strict=True)
    planes, anchored = np.stack(starts), np.stack(anchors)
    known = ~np.stack([piece.missing for piece in pieces])
    noise = np.array([s.deviation(p.member.sigma) for s, p in zip(scales, pieces, strict=True)])
    groups, covariance = [np.arange(1)], np.ones((1, 1))
    if len(pieces) > 1:
        covariance = detail_covariance(planes, known)
        groups = related_groups(covariance, _links(pieces, noise))
    groups = [group for group in groups if any(needed[index] for index in group)]
    estimates: dict[int, NDArray[np.float64]] = {}
    total = sum(map(len, groups))
    for group in groups:
        # Where a related plane knows a pixel, it is a better guide than the coarse fill.
        fixed = known[group] | (anchored[group] & ~known[group].any(axis=0))
        restored = planes[group]
        varied = any(scales[index].half_span for index in group)
        if varied and (noise[group].any() or not fixed.all()):
            restored = frame.crop(
                solver.restore(
                    frame.pad(restored),
                    frame.pad(fixed),
                    noise[group],
                    covariance[np.ix_(group, group)],
                    lambda share, n=len(group): report((len(estimates) + share * n) / total),
                )
            )
        for index, plane in zip(group, restored, strict=True):
            check()
            scale, piece = scales[index], pieces[index]
            estimate = scale.undo(plane)
            if len(group) == 1 or not (known[group].any(axis=0) & ~known[index]).any():
                estimate = estimate.clip(scale.lowest, scale.highest)
            # A known pixel too bright for the solver's scale is no noise.
            exact = known[index] & ((abs(planes[index]) >= LIMIT) | (noise[index] == 0))
            estimates[int(index)] = np.where(exact, piece.values, estimate)
    return estimates


def _start(piece: _Piece, frame: Frame, check: Callable[[], None]) -> tuple[Scale, Floats, Mask]:
    """Return a plane's scale, its smooth fill, and the pixels that it is anchored at."""
    check()
    values, anchored = piece.values, ~piece.missing
    if has_remote_pixels(piece.missing):
        coarse, remote = piece.member.guide.read(frame.inner)
        values = np.where(anchored, values, coarse)
        anchored = anchored | remote if anchored.any() else ~anchored
    scale = Scale.of(values[anchored])
    return scale, smooth_fill(scale.apply(values, anchored), anchored), anchored


def _links(pieces: list[_Piece], noise: Floats) -> Floats:
    """Return the correlation at which each two planes are solved together."""
    channels = np.array([piece.member.channel for piece in pieces])
    needed = np.where(channels == channels[:, None], T.get("sl", SLICE_LINK), T.get("cl", CHANNEL_LINK))
    return np.where((noise > 0) == (noise[:, None] > 0), needed, 2)


def _patch(
    piece: _Piece, estimate: NDArray[np.float64], frame: Frame, inside: Box, settings: Settings
) -> Patch:
    member, values = piece.member, piece.values
    if settings.grain:
        key = settings.seed, *member.source.index
        estimate = estimate + grain(estimate, piece.missing, frame.inner, key)
    new = to_dtype(estimate[inside], values.dtype)
    known = values[~piece.missing]
    if values.itemsize > 4 and len(known) and (known == known[0]).all():
        # A float64 cannot hold every 64-bit integer, and a constant must stay exact.
        new[estimate[inside] == float(known[0])] = known[0]
    return new, piece.missing[inside] | (member.sigma > 0)
