"""Draws states against time."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from mediaepi.arguments import Floats
from mediaepi.model.model import Model
from mediaepi.plotting import Axes, axes_or_new, choose_scale, plain_label

_MOST_IN_LEGEND = 12


class Series(Protocol):
    @property
    def model(self) -> Model: ...
    @property
    def t(self) -> Floats: ...
    @property
    def values(self) -> Floats: ...
    def __getitem__(self, expression: str) -> Floats: ...


def draw_series(series: Series, ax: Axes | None, show: str | Sequence[str] | None) -> Axes:
    names = series.model.states if show is None else [show] if isinstance(show, str) else show
    curves: dict[str, Floats] = {}
    for name in names:
        values = series[name]
        entries = [name] if values.ndim == 1 else [f"{name}[{group}]" for group in series.model.groups]
        curves.update(zip(entries, values.reshape(len(values), -1).T, strict=True))
    is_new = ax is None or not ax.has_data()
    ax = axes_or_new(ax)
    for name, curve in curves.items():
        ax.plot(series.t, curve, marker="o" if len(curve) == 1 else None, label=plain_label(name))
    ax.set_xlabel("t")
    if is_new and len(curves) == 1:
        ax.set_ylabel(plain_label(next(iter(curves))))
    elif 0 < len(ax.lines) <= _MOST_IN_LEGEND:
        ax.legend()
    if is_new and len(curves) > 1:
        ax.set_ylabel("value")
    if is_new and curves:
        choose_scale(ax, np.array(list(curves.values())))
    return ax
