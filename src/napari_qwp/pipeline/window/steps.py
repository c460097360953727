"""Filling one region of a scene, from the user's values back to the user's dtype."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_qwp.base.boxes import Box, box_shape, overlap, widen, within
from napari_qwp.base.threads import Team
from napari_qwp.base.types import Floats, Mask
from napari_qwp.pipeline.planes.scene import Member, Piece
from napari_qwp.pipeline.regions.frame import CONTEXT, MIRROR, REACH, Frame
from napari_qwp.pipeline.regions.plan import Region
from napari_qwp.pipeline.stack.motion import Fills, Report, Window, follow_motion
from napari_qwp.pipeline.texture.step import Texture
from napari_qwp.pipeline.window.counts import dither
from napari_qwp.pipeline.window.grain import add_grain
from napari_qwp.pipeline.window.solving import Estimator
from napari_qwp.settings import Settings
from napari_qwp.solver.holes import hole_radius
from napari_qwp.solver.paper import EXTENSION
from napari_qwp.solver.presets import Damage, choose_packets
from napari_qwp.solver.restore import Solver

# Holes wider than this are all treated alike.
MAX_RADIUS = 32

# New values for a box, and which of them to write.
Patch = tuple[NDArray[Any], Mask]


def fill_region(
    scene: Sequence[Member],
    farther: Sequence[Member],
    region: Region,
    settings: Settings,
    team: Team,
    report: Report,
    texture: Texture | None,
) -> list[tuple[Member, Patch]]:
    """Return a patch over a region for each plane of a scene that changes there.

    The `farther` planes of a stack are not solved with the scene, only aligned with it.
    """
    box = region.box
    survey = overlap(widen(box, REACH), scene[0].source.extent)
    inside, pieces, changing = within(box, survey), [], []
    for index, member in enumerate([*scene, *farther]):
        team.check()
        pieces.append(Piece(member, *member.source.read(survey)))
        if member.target is not None and (
            member.sigma or pieces[-1].missing[inside].any()
        ):
            changing.append(index)
    if not changing:
        return []
    damage = _damage([pieces[index].missing for index in changing], inside)
    frame = _frame(box, survey, settings, damage)
    inner = within(frame.inner, survey)

    def solve(
        pieces: list[Piece], wanted: set[int], kept: Box, report: Report
    ) -> Fills:
        solver = Solver(settings, damage, within(kept, frame.outer), team.share)
        solved = [piece.cut(inner) for piece in pieces[: len(scene)]]
        return Estimator(frame, solver, team.check, report).estimate(solved, wanted)

    def refill(pieces: list[Piece], wanted: set[int], report: Report) -> Fills:
        return solve(pieces, wanted, frame.inner, report)

    window = Window(pieces, inner, inside, changing, damage.radius)
    in_place, moving = window.split(report)
    estimates = solve(pieces, set(changing), box, in_place)
    fills = {index: estimates[index] for index in changing}
    fills |= follow_motion(window, estimates, refill, settings.quality, team, moving)
    pieces = [piece.cut(inner) for piece in pieces[: len(scene)]]
    if texture is not None:
        fills = texture.add(pieces, fills, frame.inner, region)
    if settings.grain:
        fills = add_grain(pieces, fills, frame.inner, settings.seed, team.check)
    patches = []
    for index in changing:
        team.check()
        piece, estimate = pieces[index], fills[index]
        if settings.sigma == "auto" and piece.member.sigma:
            estimate = dither(estimate, piece.values.dtype, frame.inner)
        patches.append(
            (piece.member, _patch(piece, estimate, within(box, frame.inner)))
        )
    return patches


def _damage(holes: list[Mask], box: Box) -> Damage:
    missing = sum(int(np.count_nonzero(plane[box])) for plane in holes)
    return Damage(
        radius=max(hole_radius(plane, box, MAX_RADIUS) for plane in holes),
        share=missing / (len(holes) * holes[0][box].size),
    )


def _frame(box: Box, survey: Box, settings: Settings, damage: Damage) -> Frame:
    context, mirror = CONTEXT + damage.radius, MIRROR
    if settings.quality == "paper":
        context, mirror = REACH, max(int(EXTENSION * min(box_shape(box))), MIRROR)
    return Frame.around(
        box, survey, context, mirror, choose_packets(settings, damage).depth
    )


def _patch(piece: Piece, estimate: Floats, box: Box) -> Patch:
    return piece.in_dtype(estimate[box]), piece.missing[box] | (piece.member.sigma > 0)
