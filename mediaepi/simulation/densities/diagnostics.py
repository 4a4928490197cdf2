"""When a histogram should not be taken at face value, and what to tell the user."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mediaepi.arguments import Floats, Integers
from mediaepi.errors import listed, remedy
from mediaepi.simulation.densities.batch_means import Shares
from mediaepi.simulation.densities.cumulative import Drift
from mediaepi_kernels.ensemble.tallies import UNDEFINED

_MOST_OUTSIDE = 0.01
_MOST_IN_A_BIN = 0.2
_LEAST_SCATTER = 0.5  # of the variance that independent samples would have
_MODES_OF_A_CYCLE = 2


def of_samples(
    names: Sequence[str], counts: Integers, strays: Integers, ranges: Sequence[Any], t: Floats | None = None
) -> list[str]:
    """Of the samples that no bin holds. Axis 0 is that of `t`. Only a pilot's `ranges` are given."""
    found: list[str] = []
    undefined = strays[..., UNDEFINED].sum(axis=1)
    if lost := [name for name, count in zip(names, undefined.sum(axis=0), strict=True) if count]:
        counted = remedy("which are counted {outside:in .outside}")
        found.append(f"{listed(lost)} was undefined in some samples, " + counted)
    inside, outside = counts.reshape(len(counts), -1).sum(axis=1), strays[:, :, 0].sum(axis=(1, 2))
    beyond = (outside - undefined.sum(axis=1)) / np.maximum(inside + outside, 1)
    if ranges and beyond.max() > _MOST_OUTSIDE:
        when = f" at t = {t[beyond.argmax()]:g}" if t is not None and len(t) > 1 else ""
        ends = " and ".join(f"({low:.8g}, {high:.8g})" for low, high in ranges[beyond.argmax()])
        found.append(
            f"{beyond.max():.1%} of the samples{when} fell outside the range {ends} that a pilot "
            + remedy("run found; give a wider {range:`range`}, or record the logarithm if the tail is long")
        )
    return found


def of_drift(drifts: Mapping[str, Drift], window: tuple[float, float]) -> list[str]:
    name = max(drifts, key=lambda name: (drifts[name].is_real, drifts[name].is_open, drifts[name].gap))
    gap, is_real, is_open = drifts[name]
    if not is_real:
        return [_of_open_drift(name, gap, window)] if is_open else []
    first, last = window
    advice = remedy(
        "The window includes the start of the run: set {after:`after`} to leave it out"
        if first == 0
        else "Run for longer, with a later {after:`after`}"
    )
    return [
        f"the density of {name} is not stationary from t = {first:g} to {last:g}: probabilities differ by up "
        f"to {gap:.2g} between the two halves. "
        + advice
        + remedy(", or pass {stationary} if you want the average over this window.", stationary=False)
    ]


def _of_open_drift(name: str, gap: float, window: tuple[float, float]) -> str:
    first, last = window
    if np.isnan(gap):
        return (
            f"the window from t = {first:g} to {last:g} has too few samples to judge whether the density of "
            + f"{name} is stationary. "
            + remedy("Set an earlier {after:`after`} or a shorter {every:`every`}, ")
            + remedy("or pass {stationary} if you want only these samples.", stationary=False)
        )
    return (
        f"there are too few paths to judge whether the density of {name} is stationary from t = {first:g} to "
        f"{last:g}: probabilities differ by up to {gap:.2g} between the two halves, which may be chance. "
        + remedy("Run more {paths:paths}, or pass {stationary} ", stationary=False)
        + "if you want the average over this window."
    )


def require_quantiles(name: str, slots: Integers, below: Floats, levels: Floats) -> None:
    if slots[:, UNDEFINED].any():
        raise ValueError(f"{name} was undefined in some samples, so it has no quantiles")
    if np.any(beyond := (levels <= below[0]) | (levels > below[-1])):
        raise ValueError(
            f"the quantile at {levels[beyond].flat[0]:g} lies outside the range, which holds the levels from "
            f"{below[0]:.3g} to {below[-1]:.6g}; " + remedy("record with a wider {range:`range`}")
        )


def coarse_bins(below: Floats, levels: Floats, width: float) -> str:
    """A message, or an empty one."""
    fullest = np.diff(below)[below.searchsorted(levels) - 1].max(initial=0.0)
    if fullest <= _MOST_IN_A_BIN:
        return ""
    return (
        f"a quantile lies in a bin that holds {fullest:.0%} of the samples, so it is known only to the bin's "
        f"width of {width:.3g}; "
        + remedy("record with more {bins:`bins`} or a narrower {range:`range`}, or record the logarithm")
    )


def strobing(shares: Shares, modes: int) -> str:
    """A message, or an empty one."""
    scatter, expected = np.square(shares.deviations).sum(), np.sum(shares.mean * (1 - shares.mean))
    if modes <= _MODES_OF_A_CYCLE or scatter * shares.samples >= _LEAST_SCATTER * expected:
        return ""
    return (
        f"the paths hardly differ, so some of these {modes} modes may come from samples that catch an "
        "oscillation at the same phases again and again; "
        + remedy("see whether they stay with a shorter {every:`every`}")
    )
