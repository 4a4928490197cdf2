"""The methods against naive NumPy versions on the same increments, and their measured orders."""

import numpy as np
import pytest

import mediaepi as me

DT, STEPS, PATHS = 0.05, 60, 37


def two_delay_model(calculus):
    return me.Model(
        {
            "x": "a*y(t - r) - x*x(t - s)/2 + sin(t) + b*x(t - r)*xi",
            "y": "atan(x) - y/c + 0.2*xi + b*x*y*eta",
        },
        {"a": 0.7, "b": 0.3, "c": 2, "r": 0, "s": 0.5},
        {"x": 1, "y": 0.5},
        noise=["xi", "eta"],
        signed=["x", "y"],
        calculus=calculus,
    )


HISTORY = {"x": lambda t: 1 + t / 3, "y": np.cos}


def naive(method, calculus, r, s, increments, times):
    """One path, with the whole past in a list and np.interp for the delays."""
    grid = list(np.arange(-40, 1) * DT)
    past = [np.array([HISTORY["x"](t), HISTORY["y"](t)]) for t in grid]

    def field(t, now, trial=None):
        """Drift and diffusion. `trial` is the state at t, for the delays that reach into the step."""
        known_t, known = (grid, past) if trial is None else ([*grid, t], [*past, trial])
        x_r, y_r = (np.interp(t - r, known_t, column) for column in np.transpose(known))
        x_s = np.interp(t - s, known_t, np.transpose(known)[0])
        x, y = now
        drift = np.array([0.7 * y_r - x * x_s / 2 + np.sin(t), np.arctan(x) - y / 2])
        return drift, np.array([[0.3 * x_r, 0], [0.2, 0.3 * x * y]])

    for t, end, dw in zip(times, times[1:], increments, strict=False):
        now, h = past[-1], end - t
        f, g = field(t, now)
        drifted, moved = now + f * h, now + f * h + g @ dw
        if method == "euler" and calculus == "stratonovich":
            new = moved + h / 2 * np.array([0.3 * g[0, 0] * (r == 0), 0.3 * now[0] * g[1, 1]])
        elif method == "euler":
            new = moved
        else:
            point, trial = {
                "ito": (drifted, drifted),
                "stratonovich": (moved, moved if r == 0 else drifted),
                "stepwise": (moved, moved),
            }[calculus]
            new = now + (f + field(end, moved, moved)[0]) * h / 2 + (g + field(end, point, trial)[1]) @ dw / 2
        grid.append(end)
        past.append(new)
    return np.transpose(past[40:])


@pytest.mark.parametrize("calculus", ["ito", "stratonovich", "stepwise"])
@pytest.mark.parametrize("method", ["euler", "heun"])
class TestAgainstNaive:
    @pytest.mark.parametrize(("r", "s"), [(0.3, 1.0), (0.333, 0.071), (0.02, 0.05), (0.0, 0.0)])
    def test_delays_on_the_grid_off_it_within_the_step_and_zero(self, method, calculus, r, s):
        increments = np.random.default_rng(1).normal(0, DT**0.5, (PATHS, STEPS, 2))
        model, record = two_delay_model(calculus).replace(r=r, s=s), {"all": me.Paths(DT)}
        run = me.ensemble(
            model, PATHS, STEPS * DT, DT, method=method, history=HISTORY, increments=increments, record=record
        )
        for path in (0, PATHS - 1):
            expected = naive(method, calculus, r, s, increments[path], run["all"].t)
            np.testing.assert_allclose(run["all"].values[:, path], expected, atol=1e-12)

    def test_delays_that_differ_by_path_and_a_short_last_step(self, method, calculus):
        rng = np.random.default_rng(2)
        increments = rng.normal(0, DT**0.5, (PATHS, STEPS, 2))
        vary = {
            "r": np.r_[0, 0.01, 0.03, DT, rng.uniform(0, 1.5, PATHS - 4)],
            "s": rng.uniform(0.51, 0.54, PATHS),
        }
        times = np.r_[np.arange(STEPS) * DT, (STEPS - 0.6) * DT]
        model = two_delay_model(calculus)
        run = me.ensemble(
            model, PATHS, times[-1], DT, method=method, history=HISTORY, increments=increments, vary=vary
        )
        for path in (0, 1, 2, 3, 17, PATHS - 1):
            expected = naive(method, calculus, vary["r"][path], vary["s"][path], increments[path], times)
            np.testing.assert_allclose(run["end"].values[:, path], expected[:, -1], atol=1e-12)


def geometric(calculus, **values):
    model = me.Model(
        {"x": "a*x + b*x*xi"}, {"a": 0.5, "b": 0.8}, {"x": 1}, noise=["xi"], calculus=calculus, signed=["x"]
    )
    return model.replace(**values)


def order(steps, errors):
    return np.polyfit(np.log(steps), np.log(np.abs(errors)), 1)[0]


@pytest.mark.parametrize(
    ("method", "calculus", "expected"),
    [
        ("euler", "ito", 0.5),
        ("euler", "stratonovich", 0.5),
        ("heun", "ito", 0.5),
        ("heun", "stratonovich", 1),
    ],
)
def test_strong_order(method, calculus, expected):
    fine = np.random.default_rng(3).normal(0, 1024**-0.5, (2000, 1024, 1))
    exact = np.exp(0.5 - 0.32 * (calculus == "ito") + 0.8 * fine.sum(axis=(1, 2)))
    counts, errors = np.array([32, 64, 128, 256, 1024]), []
    for count in counts:
        increments = fine.reshape(2000, count, -1, 1).sum(axis=2)
        run = me.ensemble(geometric(calculus), 2000, 1, 1 / count, method=method, increments=increments)
        errors.append(np.abs(run["end"]["x"] - exact).mean())
    assert order(1 / counts, errors) == pytest.approx(expected, abs=0.08)


def exact_expectation(model, method, count, power):
    """E[x^power] of the scheme at t = 1, by quadrature over one step of the linear equation."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(8)
    increments = nodes.reshape(-1, 1, 1) / count**0.5
    factor = me.ensemble(model, 8, 1 / count, 1 / count, method=method, increments=increments)["end"]["x"]
    return np.average(factor**power, weights=weights) ** count


@pytest.mark.parametrize("calculus", ["ito", "stratonovich"])
@pytest.mark.parametrize("method", ["euler", "heun"])
def test_weak_order_one_for_multiplicative_noise(method, calculus):
    counts, exact = np.array([32, 64, 128, 256]), np.exp(1 + 0.64 * (1 + (calculus == "stratonovich")))
    errors = [exact_expectation(geometric(calculus), method, count, 2) - exact for count in counts]
    assert order(1 / counts, errors) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(("method", "expected"), [("euler", 1), ("heun", 2)])
def test_weak_order_for_additive_noise_with_a_delay(method, expected):
    """The equation is linear, so the variance is the sum of the squared responses to each increment."""
    model = me.Model({"x": "-x(t - 1) + xi"}, noise=["xi"], signed=["x"])
    counts, errors = np.array([8, 16, 32]), []
    for count in counts:
        impulses = np.eye(40 * count)[:, :, None] / count**0.5
        run = me.ensemble(model, 40 * count, 40, 1 / count, method=method, increments=impulses)
        errors.append(np.sum(run["end"]["x"] ** 2) - (1 + np.sin(1)) / (2 * np.cos(1)))
    assert order(1 / counts, errors) == pytest.approx(expected, abs=0.15)


@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0.5), ("stratonovich", 0.82)])
@pytest.mark.parametrize("method", ["euler", "heun"])
def test_mean_of_geometric_brownian_motion(method, calculus, rate):
    ends = me.ensemble(geometric(calculus), 100_000, 1, 0.002, seed=4, method=method)["end"]["x"]
    assert abs(ends.mean() - np.exp(rate)) < 4 * ends.std() / len(ends) ** 0.5


@pytest.mark.parametrize(
    ("equation", "start", "exact"),
    [
        ("-x(t - 1)", 1, -1 / 2),
        ("-x(t - 1)", 3, 3 - 1 - 2.5),  # the jump at t = 0 comes back at t = 1
        ("where(t < 1, -x, x/2)", 1, np.exp(-0.5)),
        ("where(t <= 1, -x, x/2)", 1, np.exp(-0.5)),
        ("-x(t - 0.7071)", 1, 1 - 2 + (2 - 0.7071) ** 2 / 2 - (2 - 2 * 0.7071) ** 3 / 6),
    ],
)
def test_heun_is_second_order_in_the_drift(equation, start, exact):
    model = me.Model({"x": equation}, initial={"x": 1}, signed=["x"])
    for dt in (0.1, 0.01, 0.001):
        end = me.ensemble(model, 1, 2, dt, method="heun", initial={"x": start})["end"]["x"][0]
        assert abs(end - exact) < 0.3 * dt**2


def test_noise_in_a_denominator_is_linearised_unless_stepwise():
    increments = np.array([[[0.05]]])
    for calculus, rate in [("ito", 1 / 2 - 0.5 / 4), ("stepwise", 1 / 2.5)]:
        model = me.Model({"x": "1/(2 + xi)"}, noise=["xi"], calculus=calculus)
        assert me.ensemble(model, 1, 0.1, 0.1, increments=increments)["end"]["x"] == pytest.approx(0.1 * rate)


def test_a_square_root_of_zero_has_a_stratonovich_correction_of_zero():
    model = me.Model({"x": "sqrt(max(x, 0))*xi"}, noise=["xi"], calculus="stratonovich")
    assert not me.ensemble(model, 3, 1, 0.1)["end"]["x"].any()


def test_a_ratio_that_is_exactly_one_stays_so():
    """49 * (1/49) is not 1."""
    model = me.Model({"x": "sqrt(x/N - 1) + sqrt(1 - x/N)", "y": "t/N >= 1"}, {"N": 49}, {"x": 49})
    assert me.ensemble(model, 1, 50, 1)["end"].values[:, 0].tolist() == [49, 1]
