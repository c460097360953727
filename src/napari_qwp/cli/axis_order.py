"""Between the axes of a file and those that `inpaint` takes."""

from dataclasses import replace
from typing import Any

import numpy as np

from napari_qwp.base.axes import Axes
from napari_qwp.files.picture import Picture
from napari_qwp.settings import Settings


class AxisOrder:
    """A picture's axes in an order that `inpaint` takes, and the settings to match."""

    def __init__(self, picture: Picture, settings: Settings) -> None:
        channel, stack = settings.channel_axis, settings.stack_axis
        rows, columns = picture.axes.index("Y"), picture.axes.index("X")
        # A file that knows nothing of its channels calls its last two axes Y and X.
        guessed = channel in (rows, columns)
        self.plane = (
            Axes.of(picture.shape, channel).plane if guessed else (rows, columns)
        )
        if stack is not None and stack in (channel, *self.plane):
            raise ValueError(
                f"--stack-axis is the channel axis or an axis of the plane: its axes "
                f"are {picture.axes}"
            )
        every = range(len(picture.axes))
        last = (*self.plane, *([channel] if channel == every[-1] else []))
        self.order = [*(axis for axis in every if axis not in last), *last]
        self.settings = replace(
            settings,
            channel_axis=None if channel is None else self.order.index(channel),
            stack_axis=None if stack is None else self.order.index(stack),
        )
        channels = 1 if channel is None else picture.shape[channel]
        self.pixel_count = picture.pixels.size // channels

    def restore(self, array: Any) -> Any:
        """Return an array with its axes in the picture's order again."""
        return array.transpose(np.argsort(self.order).tolist())
