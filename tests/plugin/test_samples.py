import numpy as np
import pytest

from napari_qwp import inpaint


@pytest.mark.parametrize("name", ["photo", "micrograph", "stack"])
def test_a_sample_opens_offline_with_a_mask_over_its_damage(model, name, monkeypatch):
    monkeypatch.setattr("skimage.data._fetchers._image_fetcher", None)
    image, mask = model.open_sample("napari-qwp", name)
    plane, hole = image.data if image.rgb else image.data[0], mask.data != 0
    filled = inpaint(
        plane, hole, channel_axis=-1 if image.rgb else None, quality="fast"
    )
    assert 0.005 < hole.mean() < 0.1
    assert np.abs(filled.astype(int) - plane)[hole].mean() > 0.2 * plane.mean()
