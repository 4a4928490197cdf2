"""Rough equilibria from many starts at once."""

import numpy as np

from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem, flows, without_dust
from mediaepi.arguments import Floats, Mask
from mediaepi.numerics.tolerances import HUGE, NEGLIGIBLE, ROUNDING, SMALL_STATE

_MOST_FACES = 128
_ITERATIONS = 50
ROUGHLY_BALANCED, _LEAST_FLOW = 1e-8, 1e-13  # of the flows of an equation
_CONVERGED = 1e-10  # a step, of the state
_CREEPING, _VANISHED = 1e-6, 1e-30  # of a state's typical size
_SHIFT = 1.3e-13  # of the largest entry of a row


def faces(steady: SteadyStateProblem) -> Mask:
    """The sets of states that can be non-zero while all others stay at zero, a row for each."""
    n = steady.field.size
    probe = steady.typical * np.random.default_rng(0).uniform(0.5, 1.5, n)

    def closed(present: Mask) -> Mask:
        while True:
            drift = steady.field.steady(steady.recalled(probe * present), steady.p)[0]
            grown = present | ((drift != 0) & np.isfinite(drift))
            if (grown == present).all():
                return grown
            present = grown

    found = [closed(steady.signed | steady.counters), closed(~steady.infected), np.ones(n, dtype=bool)]
    seen = {face.tobytes(): face for face in found}
    for face in found:
        if len(seen) >= _MOST_FACES:
            break
        for larger in closed(face | np.eye(n, dtype=bool)[~face]):
            if larger.tobytes() not in seen:
                seen[larger.tobytes()] = larger
                found.append(larger)
    return np.array(list(seen.values()))


def starts(steady: SteadyStateProblem, count: int) -> Floats:
    """Half lie inside, and half on the faces. They range over 16 orders, most near the initial state."""
    rng, n = np.random.default_rng(1), steady.field.size
    every = faces(steady)
    on_faces = every[np.arange(max(count // 2, 4 * len(every))) % len(every)]
    present = np.vstack([np.ones((count // 2, n), dtype=bool), on_faces])
    shape = (len(present), 1)
    width = rng.choice([0.5, 1.5, 3, 5], shape)
    common = rng.uniform(-1, 1, shape) * rng.choice([0, 1, 3], shape)
    base = np.where(rng.random(shape) < 0.7, steady.typical, rng.choice([1.0, steady.typical.max()], shape))
    x = base * 10 ** (common + width * rng.uniform(-1, 1, present.shape)) * present
    return np.where(steady.signed, x * rng.choice([-1, 1], x.shape), x)


def starts_among(found: Floats, signed: Mask, count: int) -> Floats:
    """On the lines between equilibria and a little beyond, where others tend to lie."""
    rng = np.random.default_rng(len(found))
    first, second = found[rng.integers(len(found), size=(2, count))]
    x = first + rng.uniform(-0.3, 1.3, (count, 1)) * (second - first)
    return np.where(signed, x, np.abs(x))


def starts_between(steady: SteadyStateProblem, first: Floats, second: Floats) -> Floats:
    """Where a rate changes sign on the line between two equilibria, however abruptly."""

    def rates(shares: Floats) -> Floats:
        residual, size, _ = steady.field.steady(
            steady.recalled(first + shares[:, None] * (second - first)), steady.p
        )
        return np.sign(without_dust(residual, ROUNDING * size))

    shares = 1 / (1 + np.exp(np.linspace(20, -20, 200)))
    signs = rates(shares)
    places, rows = np.nonzero(signs[:-1] * signs[1:] < 0)
    low, high = shares[places], shares[places + 1]
    for _ in range(30):
        middle = (low + high) / 2
        before = rates(middle)[np.arange(len(rows)), rows] == signs[places, rows]
        low, high = np.where(before, middle, low), np.where(before, high, middle)
    return first + low[:, None] * (second - first)


def rough_equilibria(steady: SteadyStateProblem, x: Floats) -> Floats:
    """The ends of two kinds of Newton iteration from each start, as far as they converged."""
    with np.errstate(all="ignore"):
        inside = _iterate(steady, x, logarithmic=True) if not steady.signed.all() else x[:0]
        ends = _iterate(steady, np.vstack([inside, x]), logarithmic=False)
    # Newton's method only creeps towards a repeated zero, such as that of x**3.
    is_small = np.abs(ends) < _CREEPING * steady.typical
    creeping = (steady.imbalance(ends) >= ROUGHLY_BALANCED)[:, None] & is_small
    ends = steady.recalled(np.where(creeping, 0.0, ends))
    return ends[steady.imbalance(ends) < ROUGHLY_BALANCED]


def creep(steady: SteadyStateProblem, x: Floats) -> Floats:
    """Halves a state's step whenever it turns, and so closes in on a steep switch that Newton leaps."""
    caps, last = np.full(x.shape, 0.5), np.zeros(x.shape)
    with np.errstate(all="ignore"):
        for _ in range(2 * _ITERATIONS):
            unit = np.abs(x) + SMALL_STATE * steady.typical * steady.signed
            step = np.nan_to_num((_logarithmic_step(steady, x) - x) / unit)
            caps = np.where(step * last < 0, caps / 2, np.minimum(1.2 * caps, 0.5))
            x, last = steady.recalled(x + np.clip(step, -caps, caps) * unit), step
    return x


def _iterate(steady: SteadyStateProblem, x: Floats, logarithmic: bool) -> Floats:
    x, going = steady.recalled(x).copy(), np.arange(len(x))
    for _ in range(_ITERATIONS):
        old = x[going]
        new = steady.recalled(_logarithmic_step(steady, old) if logarithmic else _plain_step(steady, old))
        sound = (np.abs(new) < HUGE).all(axis=1)
        x[going[sound]] = new[sound]
        going = going[sound & (np.abs(new - old) > _CONVERGED * np.abs(old)).any(axis=1)]
        if not len(going):
            break
    return x


def _logarithmic_step(steady: SteadyStateProblem, x: Floats) -> Floats:
    """Newton on log(inflow / outflow) by log(state).

    That is nearly linear for mass action over many orders, and is not drawn to the disease-free state.
    """
    residual, size, slopes = steady.equations(x)
    growth = steady.field.gross_jacobian(x, steady.p)
    inflow, outflow = (np.maximum(size + sign * residual, _LEAST_FLOW * size) for sign in (1, -1))
    plain = steady.signed | (size == 0)
    plain[:, steady.totals.pivots] = True
    ratio = (growth + slopes) / inflow[..., None] - (growth - slopes) / outflow[..., None]
    unit = np.where(steady.signed, np.abs(x) + SMALL_STATE * steady.typical, x)
    matrix = np.where(plain[..., None], slopes, ratio) * unit[:, None, :]
    step = _solve(matrix, np.where(plain, residual, np.log(inflow / outflow)), unit != 0)
    step /= np.maximum(1, np.abs(step).max(axis=1, keepdims=True) / 3)
    return np.where(steady.signed, x + step * unit, x * np.exp(step))


def _plain_step(steady: SteadyStateProblem, x: Floats) -> Floats:
    """Newton on the drift. A population that would turn negative shrinks instead."""
    residual, size, slopes = steady.equations(x)
    live = steady.signed | (x != 0) | (flows(x, size, slopes) > 0)
    unit = np.where(
        steady.signed, np.abs(x) + SMALL_STATE * steady.typical, np.where(x != 0, x, steady.typical)
    )
    step = _solve(slopes * unit[:, None, :], residual, live)
    step /= np.maximum(1, np.abs(step * steady.signed).max(axis=1, keepdims=True) / 3)
    new = without_dust(x + step * unit, NEGLIGIBLE * np.abs(x))
    return np.where(steady.signed | (new >= 0), new, without_dust(0.01 * x, _VANISHED * steady.typical))


def _solve(matrix: Floats, residual: Floats, live: Mask) -> Floats:
    """Newton steps for the live states. A slight shift lets singular systems through."""
    matrix = np.where(live[:, :, None] & live[:, None, :], matrix, 0.0)
    largest = np.abs(matrix).max(axis=2)
    sound = np.isfinite(largest).all(axis=1) & np.isfinite(residual).all(axis=1)
    usable = (largest > 0) & sound[:, None]
    shift = np.where(usable, _SHIFT, 1.0)[..., None] * np.eye(matrix.shape[1])
    matrix = np.where(usable[..., None], matrix / largest[..., None], 0.0) - shift
    target = np.where(usable, -residual / largest, 0.0)[..., None]
    try:
        step = np.linalg.solve(matrix, target)
    except np.linalg.LinAlgError:
        step = np.linalg.pinv(matrix) @ target
    return np.where(sound[:, None], step[..., 0], np.nan)
