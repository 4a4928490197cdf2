"""Draws a fit: data and model above, residuals below."""

import math

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]

from mediaepi.arguments import Floats
from mediaepi.plotting import Axes, on_the_calendar, plain_label, time_axis

Column = tuple[str, Floats, Floats, Floats, Floats]  # a label, the times, the data, the model, the residuals


def draw_fit(ax: Axes | None, every: list[Column], start: np.datetime64 | None) -> Axes:
    if ax is None:
        panels = _new_panels(len(every))
    else:
        panels = [(ax, make_axes_locatable(ax).append_axes("bottom", "30%", pad=0.1, sharex=ax))] * len(every)
    shared = ax is not None and len(every) > 1
    for index, (series, (above, below)) in enumerate(zip(every, panels, strict=True)):
        _draw_series(series, start, above, below, f"C{index}", shared)
    for above, below in dict.fromkeys(panels):
        above.legend()
        above.tick_params(labelbottom=False)
        below.axhline(0, color="0.5", linewidth=0.8)
        below.set_ylabel("residual (SD)")
        time_axis(below, start)
    return panels[0][0]


def _new_panels(count: int) -> list[tuple[Axes, Axes]]:
    columns = min(count, 3)
    rows = math.ceil(count / columns)
    figure = plt.figure(figsize=(1.6 + 4.8 * columns, 4.8 * rows), layout="constrained")
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 1] * rows)
    panels = []
    for index in range(count):
        row, column = divmod(index, columns)
        above = figure.add_subplot(grid[2 * row, column])
        panels.append((above, figure.add_subplot(grid[2 * row + 1, column], sharex=above)))
    return panels


def _draw_series(
    series: Column, start: np.datetime64 | None, above: Axes, below: Axes, colour: str, shared: bool
) -> None:
    name, days, observed, predicted, residuals = series
    t = on_the_calendar(days, start)
    label = plain_label(name)
    above.plot(t, observed, "o", color=colour, markersize=4, label=label if shared else "data")
    above.plot(t, predicted, color=colour if shared else "0.15", label=None if shared else "model")
    below.plot(t, residuals, "o", color=colour, markersize=3)
    if not shared:
        above.set_ylabel(label)
