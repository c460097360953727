"""Solving only around what a stroke changed."""

import numpy as np
import pytest

from napari_qwp import filled_pixels, inpaint
from napari_qwp.plugin.model.filling import patching
from napari_qwp.plugin.model.filling.patching import solve_changes
from napari_qwp.settings import Settings


def updated(shown, plane, before, mask, **options):
    settings = Settings(quality="fast", **options)
    for patch in solve_changes(plane, before, mask, settings, lambda: False):
        patch.apply(shown)
    return shown


def test_only_a_crop_around_the_stroke_is_solved(waves, monkeypatch):
    clean = waves(1024, 1024)
    before = np.zeros(clean.shape, bool)
    before[100:110, 100:200] = True
    mask = before.copy()
    mask[700:708, 600:670] = True
    plane, shapes = clean * ~mask, []

    def noting(image, *others, **options):
        shapes.append(image.shape)
        return inpaint(image, *others, **options)

    monkeypatch.setattr(patching, "inpaint", noting)
    shown = updated(plane.copy(), plane, before, mask)
    assert len(shapes) == 1
    assert max(shapes[0]) <= 320
    assert not shown[before].any()
    assert np.abs(shown.astype(int) - clean)[mask & ~before].mean() < 100
    assert solve_changes(plane, mask, mask, Settings(), lambda: False) == []


@pytest.mark.parametrize("grow", [0, 5])
def test_after_any_edits_exactly_the_mask_is_filled(grow):
    random = np.random.default_rng(grow)
    plane = random.normal(size=(300, 330)).astype(np.float32)
    plane[250, 7] = np.nan
    shown, before, mask = plane.copy(), None, np.zeros(plane.shape, bool)
    for paint in (True, True, False, True, False):
        mask = mask.copy()
        row, col = random.integers(0, 290, 2) if paint else np.argwhere(mask)[0]
        mask[row : row + 6, col : col + 45 // (2 - paint)] = paint
        updated(shown, plane, before, mask, grow=grow)
        before = mask
        np.testing.assert_array_equal(
            shown != plane, filled_pixels(plane, mask, grow=grow)
        )
