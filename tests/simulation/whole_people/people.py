"""Short ways to run a model in whole people, and to test a sample of whole numbers."""

import numpy as np
from scipy import stats

import mediaepi as me


def run(model, paths, t_end, dt, **options):
    return me.ensemble(model, paths, t_end, dt, **{"method": "binomial", "seed": 1} | options)


def ends(model, paths, t_end, dt, of=None, **options):
    return run(model, paths, t_end, dt, record={"end": me.Final(of=of)}, **options)["end"]


def courses(model, paths, t_end, dt, of=None, **options):
    """At every step."""
    return run(model, paths, t_end, dt, record={"all": me.Paths(dt, of=of)}, **options)["all"]


def assert_follows(sample, law):
    edges = np.unique(law.ppf(np.linspace(0.001, 0.999, 20)))
    seen = np.bincount(np.searchsorted(edges, sample), minlength=len(edges) + 1)
    expected = np.diff([0, *law.cdf(edges), 1]) * len(sample)
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-3


def assert_mean(sample, mean):
    assert abs(sample.mean() - mean) < 4 * sample.std() / np.sqrt(len(sample))
