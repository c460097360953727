"""Repairs add up, and what is saved is what is shown."""

import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from napari.layers import Image

from napari_qwp import inpaint
from napari_qwp.files import formats
from napari_qwp.plugin.layers.comparison import original_only, side_by_side
from napari_qwp.plugin.model.advice import warnings_for
from napari_qwp.plugin.model.filling import fill_job

A, B, C = (6, 6), (18, 20), (6, 24)


def mended(result, image):
    """Return which of the three places differ from the image."""
    changed = np.asarray(result) != image
    return [at for at in (A, B, C) if changed[..., at[0] - 1 : at[0] + 2, at[1]].any()]


@pytest.fixture
def plane(hand, noise):
    return hand.add(noise(24, 32), name="cells")


@pytest.fixture
def channels(hand, noise):
    return hand.add(noise(3, 24, 32), channel_axis=0, name=list("abc"))


@pytest.mark.parametrize("seed", range(6))
def test_in_any_order_the_file_is_what_is_shown(hand, noise, tmp_path, seed):
    random, viewer = np.random.default_rng(seed), hand.viewer
    data = noise(2, 2, 24, 32)
    sources = hand.add(data.copy(), channel_axis=0, name=["a", "b"])
    hand.new_mask()

    def paint():
        point = random.integers((2, 24, 32))
        hand.paint(*point[-hand.choices.mask.ndim :])

    def shown(source):
        colour = source.colormap.name
        images = (x for x in viewer.layers if x.visible and isinstance(x, Image))
        (layer,) = (x for x in images if x.colormap.name == colour)
        return layer

    def save():
        saved = tifffile.imread(hand.save(tmp_path / "out.ome.tif"))
        assert not hand.repair.behind()
        for source, pixels, before in zip(sources, saved, data, strict=True):
            np.testing.assert_array_equal(pixels, shown(source).data)
            np.testing.assert_array_equal(source.data, before)
            filled = shown(source).metadata.get("napari_qwp_filled", False)
            assert not ((pixels != before) & ~np.asarray(filled)).any()
        assert len(hand.results()) <= len(sources)

    def fill():
        hand.inpaint()
        inputs = hand.choices.inputs()
        painted = np.broadcast_to(inputs.mask.data, inputs.view.shape)[
            inputs.use.region
        ]
        for source in inputs.sources:
            filled = shown(source).metadata["napari_qwp_filled"][inputs.use.region]
            assert filled[painted > 0].all()

    actions = [
        *[paint] * 3,
        fill,
        save,
        lambda: hand.do(hand.choices.mask.undo()),
        lambda: hand.new_mask(per_slice=random.random() < 0.5),
        lambda: hand.choose(
            all_channels=random.random() < 0.3, image=sources[random.integers(2)]
        ),
        lambda: hand.choose(whole_stack=random.random() < 0.5),
        lambda: hand.do(viewer.dims.set_point(0, random.integers(2))),
    ]
    for action in (paint, fill, *random.choice(actions, 25), save):
        try:
            action()
        except ValueError as error:
            # A channel with no result yet, and a mask with no paint.
            if "nothing to fill" not in str(error):
                raise


def test_each_repair_has_the_earlier_ones_and_takes_their_place(hand, plane, tmp_path):
    masks = []
    for at in (A, B, C):
        result = hand.mend(*at)
        masks.append(hand.choices.mask)
    assert (hand.results(), result.name) == ([result], "cells M2 fast")
    assert hand.viewer.layers.selection.active is masks[-1]
    assert masks[-1].mode == "paint"
    painted = np.any([mask.data for mask in masks], axis=0)
    np.testing.assert_array_equal(
        result.data, inpaint(plane.data, painted, quality="fast")
    )
    np.testing.assert_array_equal(result.metadata["napari_qwp_filled"], painted)
    np.testing.assert_array_equal(hand.copied(), result.data)
    record = formats.read(hand.save(tmp_path / "out.tif")).record
    assert record["filled_count"] == painted.sum()
    assert record["masks"] == [mask.name for mask in masks]


def test_a_filled_mask_can_be_deleted_but_an_unfilled_one_is_dropped(hand, plane):
    hand.mend(*A)
    hand.delete(hand.choices.mask)
    unwanted = hand.new_mask()
    hand.paint(*C)
    hand.delete(unwanted)
    assert mended(hand.mend(*B).data, plane.data) == [A, B]
    hand.delete(*hand.results())
    hand.delete(hand.choices.mask)
    assert mended(hand.mend(*C).data, plane.data) == [C]


def test_strokes_count_after_a_new_mask_but_a_segmentation_does_not(hand, plane):
    hand.do(hand.viewer.add_labels(np.ones((24, 32), int), name="nuclei"))
    hand.new_mask()
    hand.paint(*A)
    assert mended(hand.mend(*B).data, plane.data) == [A, B]


@pytest.mark.parametrize("left", [[], [A]])
def test_saving_first_catches_up_with_an_undo(hand, plane, tmp_path, left):
    hand.new_mask()
    for at in (*left, B):
        hand.paint(*at)
    hand.inpaint()
    assert warnings_for(hand.repair) == []
    hand.do(hand.choices.mask.undo())
    assert "behind the mask" in warnings_for(hand.repair)[0]
    hand.settings = replace(hand.settings, method="m1")
    assert mended(tifffile.imread(hand.save(tmp_path / "out.tif")), plane.data) == left
    assert hand.said.startswith("Brought the result up to date. Saved out.tif")
    assert [result.name for result in hand.results()] == ["cells M2 fast"]
    assert warnings_for(hand.repair) == []


def test_channels_that_are_repaired_in_turn_are_saved_together(
    hand, channels, tmp_path
):
    hand.choose(all_channels=False)
    hand.mend(*A)
    hand.choose(image=channels[2])
    hand.mend(*B)
    hand.choose(image=channels[1])
    saved = tifffile.imread(hand.save(tmp_path / "out.ome.tif"))
    assert [mended(x, c.data) for x, c in zip(saved, channels, strict=True)] == [
        [A],
        [],
        [B],
    ]
    record = formats.read(tmp_path / "out.ome.tif").record
    assert record["sources"] == ["a", "c"]
    assert [own and own["source"] for own in record["channels"]] == ["a", None, "c"]


def test_slices_add_up_and_only_the_new_one_is_filled(
    hand, noise, monkeypatch, tmp_path
):
    stack, calls = hand.add(noise(4, 24, 32)), []
    monkeypatch.setattr(
        fill_job,
        "inpaint",
        lambda x, *a, **k: calls.append(len(x)) or inpaint(x, *a, **k),
    )
    hand.mend(*C)
    hand.choose(whole_stack=False)
    for index, at in ((0, A), (2, B)):
        hand.do(hand.viewer.dims.set_point(0, index))
        result = hand.mend(*at)
    hand.do(hand.viewer.dims.set_point(0, 3))
    saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    found = [mended(*pair) for pair in zip(saved, stack.data, strict=True)]
    assert (found, calls) == ([[A, C], [C], [B, C], [C]], [4, 1, 1])
    np.testing.assert_array_equal(hand.copied(), result.data)
    hand.settings = replace(hand.settings, order=6)
    hand.do(hand.viewer.dims.set_point(0, 2))
    other = hand.inpaint()
    assert other.name.endswith("M2 fast order 6")
    np.testing.assert_array_equal(
        *(x.metadata["napari_qwp_filled"] for x in (result, other))
    )


def test_a_result_that_is_filled_again_passes_on_its_history(hand, plane, tmp_path):
    first = hand.mend(*A)
    hand.choose(image=first)
    second = hand.mend(*B)
    assert mended(second.metadata["napari_qwp_filled"], False) == [A, B]
    np.testing.assert_array_equal(hand.copied(), second.data)
    record = formats.read(hand.save(tmp_path / "out.tif")).record
    assert record["earlier"] == json.loads(json.dumps(first.metadata["napari_qwp"]))
    hand.choose(image=plane)
    assert mended(hand.mend(*C).data, plane.data) == [A, B, C]
    assert first in hand.viewer.layers


@pytest.mark.parametrize("way", ["rename", "write", "replace", "move", "choose", "m1"])
def test_a_result_that_is_the_users_stays(hand, plane, way):
    first = hand.mend(*A)
    if way == "rename":
        first.name = "mine"
    elif way == "write":
        first.data[0, 0] += 1
    elif way == "replace":
        first.data = first.data + 1
    elif way == "move":
        first.translate = (0, 40)
    elif way == "choose":
        hand.choose(image=first)
        hand.choose(image=plane)
    else:
        hand.settings = replace(hand.settings, method="m1")
    pixels = first.data.copy()
    hand.mend(*B)
    last = hand.mend(*C)
    assert hand.results() == [first, last]
    assert mended(last.data, plane.data) == [A, B, C]
    assert last.data[0, 0] == plane.data[0, 0]
    np.testing.assert_array_equal(first.data, pixels)


@pytest.mark.parametrize("way", ["hide", "select"])
def test_of_two_results_the_one_in_sight_is_saved(hand, plane, tmp_path, way):
    hand.mend(*A)
    hand.settings = replace(hand.settings, method="m1")
    top = hand.mend(*B)
    if way == "hide":
        top.visible = False
    else:
        hand.viewer.layers.selection.active = hand.results()[0]
    saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    shown = [result for result in hand.results() if result.visible][-1]
    assert (shown.name, mended(saved, plane.data)) == ("cells M2 fast", [A, B])
    np.testing.assert_array_equal(saved, shown.data)


def test_looks_and_eyes_carry_over(hand, channels):
    hand.mend(*A)
    first, second, _ = hand.results()
    first.visible = False
    second.contrast_limits, second.colormap, second.gamma = (1500, 2000), "cyan", 0.7
    hand.mend(*B)
    results = hand.results()
    assert [x for x in hand.viewer.layers if x.visible] == [
        *results[1:],
        hand.choices.mask,
    ]
    assert (results[1].contrast_limits, results[1].gamma) == ([1500, 2000], 0.7)
    assert results[1].colormap.name == "cyan"
    with original_only(hand.viewer, channels, hand.repair.masks()):
        assert [x for x in hand.viewer.layers if x.visible] == channels[1:]
        assert (channels[1].contrast_limits, channels[1].gamma) == ([1500, 2000], 0.7)
    assert channels[1].gamma == 1


@pytest.mark.parametrize("opacity", [255, 100])
def test_a_photo_is_hidden_only_if_it_would_show_through(hand, noise, opacity):
    pixels = noise(24, 32, 4).astype(np.uint8)
    pixels[..., 3], pixels[-1, :, 3] = 255, opacity
    photo = hand.add(pixels, rgb=True)
    hand.mend(*A)
    assert photo.visible == (opacity == 255)


def test_a_filled_mask_fades_until_it_is_painted_on(hand, plane):
    hand.mend(*A)
    mask = hand.choices.mask
    assert mask.opacity == 0.1
    hand.paint(*B)
    assert mask.opacity == 0.5
    hand.inpaint()
    hand.repair.close()
    assert mask.opacity == 0.5


def test_a_slice_filled_from_its_neighbours_is_as_in_the_whole_stack(hand, photo):
    pan = np.stack([photo[:32, 2 * t :][:, :40] for t in range(18)])
    hand.add(pan)
    hand.choose(whole_stack=False, stack_axis=0)
    hand.do(hand.viewer.dims.set_point(0, 17))
    result = hand.mend(16, 20)
    whole = inpaint(pan, hand.choices.mask.data, stack_axis=0, quality="fast")
    np.testing.assert_array_equal(result.data, [*pan[:17], whole[17]])
    np.testing.assert_array_equal(hand.copied(), whole[17:])


def test_strokes_stay_with_the_channel_they_were_painted_for(hand, channels, tmp_path):
    hand.choose(all_channels=False)
    hand.new_mask()
    hand.paint(*A)
    hand.choose(image=channels[1])
    hand.mend(*B)
    assert warnings_for(hand.repair)[0].startswith("The result of a is behind")
    saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    found = [mended(x, c.data) for x, c in zip(saved, channels, strict=True)]
    assert found == [[A], [B], []]


def test_the_result_of_a_deleted_channel_is_still_saved(hand, channels, tmp_path):
    hand.mend(*A)
    shown = [result.data for result in hand.results()]
    for source in channels:
        hand.delete(source)
        saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
        np.testing.assert_array_equal(saved, shown)


@pytest.mark.parametrize("undone", [False, True])
def test_a_mask_is_not_for_a_channel_that_was_left_before_painting(
    hand, channels, tmp_path, undone
):
    hand.mend(*A)
    mask = hand.new_mask()
    if undone:
        hand.paint(*C)
        hand.do(mask.undo())
    hand.choose(all_channels=False, image=channels[1])
    hand.paint(*B)
    saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    found = [mended(x, c.data) for x, c in zip(saved, channels, strict=True)]
    assert found == [[A], [A, B], [A]]


def test_a_mask_is_not_for_a_slice_that_was_left_before_painting(hand, noise, tmp_path):
    stack = hand.add(noise(2, 24, 32))
    hand.choose(whole_stack=False)
    hand.do(hand.viewer.dims.set_point(0, 0))
    hand.mend(*A)
    hand.new_mask()
    hand.do(hand.viewer.dims.set_point(0, 1))
    hand.paint(*B)
    saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    assert [mended(*pair) for pair in zip(saved, stack.data, strict=True)] == [[A], [B]]


def test_channels_are_saved_in_order_while_one_is_compared(hand, channels, tmp_path):
    hand.choose(all_channels=False, image=channels[2])
    result = hand.mend(*A)
    with side_by_side(hand.viewer, [[channels[2]], [result]]):
        hand.choices.follow_layers()
        saved = tifffile.imread(hand.save(tmp_path / "out.tif"))
    np.testing.assert_array_equal(saved, [x.data for x in (*channels[:2], result)])
