"""Models whose answer is exact or converged, each with the true bias of a run as `ens.step_error` defines it.

The bias is measured on runs so large that their sampling error is a tenth or a fifth of the accuracy.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from scipy import stats

import mediaepi as me


@dataclass(frozen=True)
class Case:
    """`bias` takes the record of a run of `paths`. `longest` is the time between samples."""

    model: me.Model
    t_end: float
    recorder: object
    bias: Callable
    paths: int = 1
    longest: float = math.inf
    options: dict = field(default_factory=dict)

    @property
    def accuracy(self):
        return self.options.get("accuracy", 0.01)

    def run(self, paths, dt=None, **options):
        """At a given step, with the same method and no check."""
        fixed = {} if dt is None else {"method": self.options.get("method", "heun"), "accuracy": math.inf}
        call = {"seed": 1, "record": {"it": self.recorder}} | self.options | fixed | options
        return me.ensemble(self.model, paths, self.t_end, dt, **call)

    def true_bias(self, dt):
        with warnings.catch_warnings(action="ignore"):  # a step that is too long may well warn
            run = self.run(self.paths, dt)
        return math.inf if len(run.failed) else float(np.nan_to_num(self.bias(run["it"]), nan=math.inf))


def of_moments(found_mean, found_variance, mean, variance):
    size = np.max(np.maximum(np.abs(mean), np.sqrt(variance)))
    of_variance = np.max(np.abs(found_variance - variance)) / np.max(variance)
    return max(np.max(np.abs(found_mean - mean)) / size, of_variance)


def stationary(mean, variance):
    return lambda record: of_moments(record.mean["x"].mean(), record.variance["x"].mean(), mean, variance)


def in_time(mean, variance):
    return lambda record: of_moments(
        record.mean["x"], record.variance["x"], mean(record.t), variance(record.t)
    )


def final(law):
    return lambda record: of_moments(record["x"].mean(), record["x"].var(), law.mean(), law.var())


def noisy(equations, start=0.0, signed=False, **keys):
    noises = sorted({word for word in ("xi", "eta") for text in equations.values() if word in text})
    return me.Model(equations, initial={"x": start}, noise=noises, signed=[*equations] * signed, **keys)


def settled(after, every=1.0):
    return me.Moments(every=every, of="x", after=after)


LANGEVIN = noisy({"x": "-x(t - 1) + xi"}, signed=True)
LANGEVIN_BIAS = stationary(0, (1 + math.sin(1)) / (2 * math.cos(1)))
CYCLE = {"x": "x - 2*y - x*(x^2 + y^2) + 0.3*xi", "y": "2*x + y - y*(x^2 + y^2) + 0.3*eta"}


def cycle_variance():
    """The stationary density of s = x^2 + y^2 is a normal one, cut at 0."""
    return stats.truncnorm(-1 / 0.3, math.inf, loc=1, scale=0.3).mean() / 2


def seasonal_mean(t):
    return (np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * np.exp(-t)) * 3 / 5


def histogram_moments(record):
    """The bins are too narrow to matter."""
    shares, (x,) = record.counts / record.counts.sum(), record.centres
    return shares @ x, shares @ (x - shares @ x) ** 2


def logistic_bias(record):
    law = stats.gamma(2 / 0.7**2 - 1, scale=0.7**2 / 2)
    return of_moments(*histogram_moments(record), law.mean(), law.var())


def quantile_bias(record):
    t = record.t[1:]
    law = stats.lognorm(0.3 * np.sqrt(t), scale=np.exp((0.5 - 0.3**2 / 2) * t))
    exact = law.ppf(record.levels[:, None])
    return np.max(np.abs(record["x"][:, 1:] - exact).max(axis=1) / np.maximum(exact, law.std()).max(axis=1))


def passage_bias(record):
    exact = stats.norm.cdf(-0.5) + math.exp(1) * stats.norm.cdf(-1.5)
    return abs(record.probability / exact - 1)


def maximum_bias(record):
    return of_moments(record.size.mean(), record.size.var(), stats.halfnorm.mean(), stats.halfnorm.var())


def against_solver(model):
    """Of `Paths`, without noise."""

    def bias(record):
        exact = me.simulate(model, record.t, rtol=1e-10)
        return max(np.abs(record[name][0] - exact[name]).max() / np.abs(exact[name]).max() for name in record)

    return bias


OUTBREAK = me.load("saim").replace(tau=2)
WAVES = me.Model({"x": "1.8*x*(1 - x(t - 1))"}, initial={"x": 0.5})
LOCKDOWN = me.Model(
    {"S": "-new", "I": "new - I/5"},
    definitions={"new": "where(10*sqrt(2) <= t < 20*sqrt(5), 0.15, 0.6)*S*I"},
    initial={"S": 1, "I": 1e-4},
)


def peak_bias(record):
    return abs(record.size[0] / me.simulate(OUTBREAK, np.linspace(0, 300, 30001))["I"].max() - 1)


HOPF = me.load("seaqvr").replace(tau=13, K=2e-5)  # the Hopf point is at 12.56
REST = me.equilibria(HOPF)[-1]
KICK = {"history": REST, "initial": {"Q": REST["Q"] + 1}}


def hopf_variance(record):
    return histogram_moments(record)[1]


@cache
def converged_hopf_variance():
    """The step of 0.04 leaves under a thirtieth of the accuracy."""
    return hopf_variance(CASES["seaqvr near its Hopf point"].run(8192, 0.04, seed=2)["it"])


CASES = {
    "Delayed Langevin equation": Case(LANGEVIN, 100, settled(30), LANGEVIN_BIAS, 100_000, 1),
    "Delayed Langevin, by Euler": Case(
        LANGEVIN, 100, settled(30), LANGEVIN_BIAS, 50_000, 1, {"method": "euler"}
    ),
    "Lightly damped oscillator": Case(
        noisy({"x": "y", "y": "-x - 0.1*y + xi"}, signed=True),
        400,
        settled(100, 2.0),
        stationary(0, 5),
        100_000,
        2,
    ),
    "Noisy limit cycle": Case(
        noisy(CYCLE, 1.0, signed=True), 300, settled(150), stationary(0, cycle_variance()), 20_000, 1
    ),
    "Seasonal forcing": Case(
        noisy({"x": "3*sin(2*t) - x + xi"}, signed=True),
        20,
        settled(0),
        in_time(seasonal_mean, lambda t: -np.expm1(-2 * t) / 2),
        4_000_000,
        1,
    ),
    "Stiff pair": Case(
        noisy({"x": "-y + xi", "y": "200*(x - y)"}, signed=True),
        50,
        settled(10),
        stationary(0, 0.5025),
        30_000,
        1,
    ),
    "Geometric noise, Ito": Case(
        noisy({"x": "0.8*x*xi"}, 1.0), 1, me.Final(), final(stats.lognorm(0.8, scale=math.exp(-0.32))), 10**7
    ),
    "Geometric noise, Stratonovich": Case(
        noisy({"x": "x + 0.5*x*xi"}, 1.0, calculus="stratonovich"),
        2,
        me.Final(),
        final(stats.lognorm(0.5 * math.sqrt(2), scale=math.exp(2))),
        10**7,
    ),
    "Logistic growth in strong noise": Case(
        noisy({"x": "x*(1 - x) + 0.7*x*xi"}, 1.0),
        100,
        me.Density("x", bins=1024, range=(0, 10), after=20, every=1.0),
        logistic_bias,
        60_000,
        1,
    ),
    "Square-root noise": Case(
        noisy({"x": "1 - x/2 + sqrt(x/2)*xi"}, 2.0), 200, settled(20), stationary(2, 1), 50_000, 1
    ),
    "Square-root noise, often at zero": Case(
        noisy({"x": "0.1 - x/2 + sqrt(x/2)*xi"}, 0.2),
        200,
        settled(20),
        stationary(0.2, 0.1),
        100_000,
        1,
        {"accuracy": 0.03},
    ),
    "Quantiles of noisy growth": Case(
        noisy({"x": "0.5*x + 0.3*x*xi"}, 1.0), 6, me.Quantiles("x", every=1.0), quantile_bias, 4_000_000, 1
    ),
    "First passage": Case(
        noisy({"x": "0.5 + xi"}, signed=True),
        1,
        me.Threshold("x", 1),
        passage_bias,
        10**6,
        options={"accuracy": 0.03},
    ),
    "Maximum of a random walk": Case(
        noisy({"x": "xi"}, signed=True), 1, me.Peak("x"), maximum_bias, 10**6, options={"accuracy": 0.03}
    ),
    "Peak of an outbreak, no noise": Case(OUTBREAK, 300, me.Peak("I"), peak_bias, options={"accuracy": 1e-3}),
    "Delayed logistic waves, no noise": Case(WAVES, 100, me.Paths(every=0.5), against_solver(WAVES), 1, 0.5),
    "Lockdown off the grid, no noise": Case(
        LOCKDOWN, 150, me.Paths(every=1.0), against_solver(LOCKDOWN), 1, 1
    ),
    "seaqvr near its Hopf point": Case(
        HOPF,
        4000,
        me.Density("Q", bins=512, every=4.0, after=1500),
        lambda record: abs(hopf_variance(record) / converged_hopf_variance() - 1),
        8192,
        4,
        KICK,
    ),
}
