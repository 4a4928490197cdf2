"""Plain words for what makes a fit less than it seems."""

from collections.abc import Iterator, Sequence

import numpy as np

from mediaepi.errors import listed, quoted, remedy
from mediaepi.fitting.estimation.objective import ROUGH, Objective, Point
from mediaepi.fitting.estimation.parameter_space import HIGH, LOW
from mediaepi.fitting.estimation.residuals import FLAT
from mediaepi.fitting.estimation.scatter import Scatter
from mediaepi.fitting.likelihood.losses import LEAST_MEAN, Loss, Poisson, Squares
from mediaepi.fitting.likelihood.series import Series

_FALSE_ALARM, _NO_RESIDUAL = 1e-4, 1e-3  # a probability; and standard deviations


def undetermined(objective: Objective, best: Point) -> list[list[int]]:
    """Groups of free values that can change together and leave the fit as it is. One alone has no effect."""
    from scipy.sparse.csgraph import connected_components

    space, jacobian = objective.space, objective.sensitivities(best)
    x, effects = space.values(best.u), np.linalg.norm(jacobian, axis=0) / space.stretch(space.values(best.u))
    idle = effects * (space.high - space.low) < ROUGH
    groups = [
        [index] for index in np.flatnonzero(idle).tolist() if not _held_at_bound(objective, best, index)
    ]
    active = np.flatnonzero(~idle)
    if len(active) < 2:
        return groups
    unit = jacobian[:, active] / np.linalg.norm(jacobian[:, active], axis=0)
    _, singular, directions = np.linalg.svd(unit, full_matrices=False)
    linked = np.zeros((len(active), len(active)), dtype=bool)
    for size, direction in zip(singular, abs(directions), strict=True):
        # Along this direction, two standard errors change the value by more than its size.
        loose = 2 * direction > size * effects[active] * abs(x[active])
        members = (direction > 0.05) & ((size < FLAT) | (loose & (size < 0.05)))
        linked |= np.outer(members, members)
    count, labels = connected_components(linked)
    return groups + [group for label in range(count) if len(group := active[labels == label].tolist()) > 1]


def _held_at_bound(objective: Objective, best: Point, index: int) -> bool:
    """The slope can vanish on a bound, as where a rate is zero, though the data keep the value there."""
    if best.u[index] not in (LOW, HIGH):
        return False
    u = best.u.copy()
    u[index] = (LOW + HIGH) / 2
    moved = objective.at(u)
    return moved is not None and moved.loss > best.loss + ROUGH


def about_values(objective: Objective, best: Point, groups: Sequence[Sequence[int]]) -> Iterator[str]:
    names, x = objective.space.names, objective.space.values(best.u)
    for group in groups:
        if len(group) == 1:
            yield f"the data say nothing about {names[group[0]]}: it has no effect on the fit"
        else:
            yield (
                f"the data cannot tell {listed([names[i] for i in group[:-1]])} and {names[group[-1]]} "
                "apart: a change in one is made up for by the rest; fix some of them, or "
                "observe another series"
            )
    for index, name in enumerate(names):
        if best.u[index] in (LOW, HIGH) and [index] not in groups:
            side = "lower" if best.u[index] == LOW else "upper"
            yield f"{name} ends on its {side} bound {x[index]:g}; the best fit may lie beyond it"


def about_rivals(objective: Objective, best: Point, minima: Sequence[Point], rise: float) -> Iterator[str]:
    """Another minimum within `rise` of the best, with a ridge between them."""
    for other in minima:
        index = int(np.argmax(abs(other.u - best.u)))
        if other.loss > best.loss + rise or (between := objective.at((best.u + other.u) / 2)) is None:
            continue
        if between.loss > best.loss + rise:  # perhaps only the bank of a curved valley
            between = objective.descend(between, tolerance=ROUGH, rounds=8, held=index)
        if between.loss > best.loss + rise:
            values = zip(objective.space.names, objective.space.values(other.u), strict=True)
            yield f"a separate fit is about as good, near {listed([f'{n} = {x:.4g}' for n, x in values])}"
            return


def about_residuals(
    objective: Objective, best: Point, series: Sequence[Series], scatter: Scatter
) -> Iterator[str]:
    loss = objective.loss
    residuals = loss.residuals(best.mean, best.spread)
    for index in scatter.noisy:
        one, part = series[index], loss.parts[index]
        name, r = quoted(one.label), residuals[part]
        if isinstance(loss, Poisson) and (impossible := (one.y > 0) & (best.mean[part] <= LEAST_MEAN)).any():
            yield (
                f"the model predicts no events where {name} has some, first at t = {one.t[impossible][0]:g}; "
                "free an initial value, or leave those rows out"
            )
        elif index in scatter.widened:
            yield _of_widening(loss, one)
        elif not loss.estimates_spread and index not in scatter.totals and _is_overdispersed(r):
            yield (
                f"{name} varies about the fit {r @ r / len(r):.3g} times as much as Poisson counts do, so "
                + remedy("intervals are too narrow; use {loss}", loss="negative_binomial")
            )
        if index in scatter.totals:
            yield _of_totals(one)
        elif _runs_together(r) or scatter.is_serial(index):
            yield (
                f"the residuals of {name} stay on one side for long runs: the model misses part of the "
                "pattern, or neighbouring rows share their errors, and intervals are too narrow"
            )


def _is_overdispersed(residuals: np.ndarray) -> bool:
    from scipy.special import chdtri

    return bool(residuals @ residuals > max(chdtri(len(residuals), _FALSE_ALARM), 2 * len(residuals)))


def _of_widening(loss: Loss, series: Series) -> str:
    name, effect = quoted(series.label), "the intervals are widened to allow for that, which is approximate"
    for_counts = remedy("use {loss}", loss="negative_binomial")
    if not loss.estimates_spread:
        return f"{name} varies about the fit more than Poisson counts do: {effect}; " + for_counts
    if not isinstance(loss, Squares):
        return f"{name} does not scatter as negative binomial counts do: {effect}"
    if loss.spreads_estimated < len(loss.parts):
        fault = f"{name} does not have the constant variance that its weight implies: {effect}; "
        advice = remedy("leave out {weights:weights}")
        return fault + advice + (", and for counts " + for_counts if series.holds_counts else "")
    fault = f"the scatter of {name} changes with its size, unlike what least squares assumes: {effect}"
    if series.holds_counts:
        return f"{fault}; for counts, " + for_counts
    return f"{fault}; if it comes from counts, fit those and " + for_counts


def _of_totals(series: Series) -> str:
    name = quoted(series.label)
    if series.holds_totals:
        return f"the running totals of {name} share their errors, so intervals are too narrow"
    first, change = ("negate it and ", "falls") if series.y[-1] < series.y[0] else ("", "rises")
    return (
        f"{name} looks like running totals: these share their errors, so residuals stay on one side for long "
        f"runs and intervals are far too narrow; {first}"
        + remedy("observe it with {cumulative:Cumulative(flow)}")
        + f", where the flow is the rate at which {quoted(series.expression)} {change}. "
        + "If it is no total, the model may miss part of the pattern"
    )


def _runs_together(residuals: np.ndarray) -> bool:
    """Lag-one correlation that is both large and significant. Zero counts in a row are no evidence."""
    r = residuals[abs(residuals) > _NO_RESIDUAL]
    if (n := len(r)) < 10:
        return False
    by_chance = -1 / n + 3 * (n - 2) / (n * np.sqrt(n - 1))  # its mean and three standard deviations
    centred = r - r.mean()
    return bool(centred[1:] @ centred[:-1] > max(0.5, by_chance) * (centred @ centred))
