"""Time live fill from the end of a stroke to the picture, on a 4096² image.

Run it with a display: ``python benchmarks/live.py``.
"""

import argparse
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from napari.settings import get_plugin_settings, get_settings
from qtpy.QtCore import QEventLoop, QTimer
from qtpy.QtWidgets import QOpenGLWidget
from skimage import data

TARGET_SECONDS = 0.2
BRUSH, LENGTH = 12, 70


def main():
    """Paint strokes and print the times."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=4096)
    parser.add_argument("--strokes", type=int, default=20)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        get_settings(Path(folder) / "settings.yaml")
        get_plugin_settings(path_dir=folder)
        times = measure(arguments.side, arguments.strokes)
    print(f"| {arguments.side}² uint16 | Median | Slowest |\n| --- | --- | --- |")
    for name, seconds in times.items():
        print(f"| {name} | {np.median(seconds):.3f} s | {max(seconds):.3f} s |")
    print(f"The target from stroke to picture is {TARGET_SECONDS} s.")


def measure(side, strokes):
    """Return the times of each stage, for each stroke."""
    viewer = napari.Viewer()
    viewer.window.resize(1366, 768)
    widget = viewer.window.add_plugin_dock_widget("napari-qwp", "Inpaint")[1]
    tiled = np.pad(data.camera(), (0, max(side - 512, 0)), mode="symmetric")
    viewer.add_image(tiled[:side, :side].astype(np.uint16) * 257)
    widget.inputs.new_mask.native.click()
    mask = widget.inputs.mask.value
    mask.brush_size = BRUSH
    canvas = widget.window().centralWidget().findChild(QOpenGLWidget)
    widget.live_fill.value = True
    while widget.live.busy:
        pause(100)

    rows = []
    for row, col in np.random.default_rng(0).integers(
        0, side - LENGTH, (strokes + 1, 2)
    ):
        with mask.block_history():
            for step in range(LENGTH - BRUSH):
                mask.paint((row, col + step), 1)
            pause(200)  # napari has drawn a stroke by the time the button is let go.
        rows.append(time_stroke(widget.live, canvas))
    viewer.close()
    names = (
        "Stroke to preview layer",
        "Stroke to picture",
        "Longest stall in the solve",
    )
    return dict(zip(names, zip(*rows[1:], strict=True), strict=True))


def time_stroke(live, canvas):
    """Return the time to the layer and to the frame, and the GUI's longest stall."""
    loop, ticker = QEventLoop(), QTimer()
    ticks = [time.perf_counter()]
    ticker.timeout.connect(lambda: ticks.append(time.perf_counter()))

    def on_update():
        ticker.stop()
        ticks.append(time.perf_counter())
        canvas.frameSwapped.connect(loop.quit)

    live.updated.connect(on_update)
    ticker.start(2)
    loop.exec()
    drawn = time.perf_counter()
    live.updated.disconnect(on_update)
    canvas.frameSwapped.disconnect(loop.quit)
    return ticks[-1] - ticks[0], drawn - ticks[0], np.diff(ticks).max()


def pause(milliseconds):
    """Let the window run."""
    loop = QEventLoop()
    QTimer.singleShot(milliseconds, loop.quit)
    loop.exec()


if __name__ == "__main__":
    main()
