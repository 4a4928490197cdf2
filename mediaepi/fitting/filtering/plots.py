"""Draws a filter beside its data, and a forecast after them."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from mpl_toolkits.axes_grid1 import make_axes_locatable  # type: ignore[import-untyped]

from mediaepi.arguments import Floats
from mediaepi.plotting import Axes, legend_without_repeats, on_the_calendar, plain_label, shade, time_axis
from mediaepi.simulation.recorders.plots import fan

Start = np.datetime64 | None


def _panels(ax: Axes | None, count: int, has_strip: bool = False) -> list[Axes]:
    """One for each column, and then perhaps a low one."""
    if ax is not None:
        strip = (
            [make_axes_locatable(ax).append_axes("bottom", "30%", pad=0.1, sharex=ax)] if has_strip else []
        )
        return [ax] * count + strip
    heights = [3.2] * count + [1.0] * has_strip
    figure = plt.figure(figsize=(6.4, max(0.6 + sum(heights), 4.8)), layout="constrained")
    return list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])


def _draw_data(ax: Axes, t: Floats, data: Floats, start: Start) -> None:
    ax.plot(on_the_calendar(t, start), data, "o", color="0.15", markersize=3, label="data", zorder=3)


def draw_forecast(
    ax: Axes | None,
    data_t: Floats,
    t: Floats,
    levels: Floats,
    columns: Sequence[tuple[Floats, Floats, str]],
    start: Start,
    label: str | None,
) -> Axes:
    """A column is its data, its quantiles and its name."""
    panels = _panels(ax, len(columns))
    is_shared = ax is not None and len(columns) > 1
    for panel, (data, quantiles, name) in zip(panels, columns, strict=True):
        own, words = np.isfinite(quantiles).any(axis=0), [label, name if is_shared else None]
        _draw_data(panel, data_t, data, start)
        fan(
            panel,
            on_the_calendar(t[own], start),
            levels,
            {name: quantiles[:, own]},
            ", ".join(filter(None, words)),
        )
        if own.sum() == 1:  # a band needs two times
            times = [on_the_calendar(t[own], start)[0]] * len(levels)
            panel.plot(times, quantiles[:, own], "_-", color=panel.lines[-1].get_color())
        panel.set(xlabel="", ylabel="value" if is_shared else plain_label(name))
        legend_without_repeats(panel)
    time_axis(panels[-1], start)
    return panels[0]


def draw_filter(
    ax: Axes | None,
    t: Floats,
    ess: Floats,
    columns: Sequence[tuple[Floats, Floats, Floats, Floats, str]],
    start: Start,
) -> Axes:
    """A column is the times of its data, those, the filtered mean and variance at `t`, and its name."""
    (*panels, below), times = _panels(ax, len(columns), has_strip=True), on_the_calendar(t, start)
    is_shared = ax is not None and len(columns) > 1
    for panel, (data_t, data, mean, variance, name) in zip(panels, columns, strict=True):
        own, spread = np.isfinite(mean), 2 * np.sqrt(variance)
        _draw_data(panel, data_t, data, start)
        label = plain_label(name) if is_shared else "filtered mean ± 2 SD"
        (line,) = panel.plot(times[own], mean[own], label=label)
        shade(panel, times[own], (mean - spread)[own], (mean + spread)[own], line)
        panel.set_ylabel("value" if is_shared else plain_label(name))
        panel.tick_params(labelbottom=False)
        legend_without_repeats(panel)
    below.plot(times, ess, ".-", color="0.4", linewidth=0.8)
    below.set(ylabel="ESS", ylim=(0, None))
    time_axis(below, start)
    return panels[0]
