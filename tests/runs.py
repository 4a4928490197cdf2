"""A small noisy run with every basic recorder, and a bit-for-bit comparison of results."""

import dataclasses

import numpy as np

import mediaepi as me

NOISY = me.Model(
    {"x": "2*(1 - x(t - tau)*y) + sigma*x*xi", "y": "3*(x - y)"},
    {"tau": 0.123, "sigma": 0.2},
    {"x": 1, "y": 1},
    noise=["xi"],
    signed=["x", "y"],
)
RECORDERS = {
    "end": me.Final(),
    "some": me.Paths(every=1.0, first=40),
    "band": me.Moments(every=0.5),
    "top": me.Peak("x + y"),
    "joint": me.Density("x", "y", bins=16, after=4, every=0.5),
}
# The files of format 1 in tests/data were made with these.
RECORDERS_OF_FORMAT_1 = RECORDERS | {
    "fan": me.Quantiles("x", every=3.0),
    "over": me.Threshold("x", 1.2),
    "snapshots": me.Density("y", bins=8, at=[2, 6]),
}


def run(model=NOISY, **options):
    """With no trial runs, since many tests count or stall the steps that are taken."""
    usual = {"paths": 3000, "t_end": 6, "dt": 0.01, "accuracy": np.inf, "seed": 1, "record": RECORDERS}
    return me.ensemble(model, **usual | options)


def assert_same(first, *others):
    """Each record of `first` is in the others, bit for bit."""
    for other in others:
        for name in first:
            assert type(other[name]) is type(first[name])
            for field in dataclasses.fields(first[name]):
                np.testing.assert_equal(getattr(other[name], field.name), getattr(first[name], field.name))
