"""An SEIR model with a dense matrix of contacts. A fresh process can import this at no cost."""

import numpy as np

import mediaepi as me


def by_age(count):
    rng = np.random.default_rng(0)
    return me.Model(
        groups=count,
        flows={"infection": "S -> E: q*S*(C @ (I/N))", "onset": "E -> I: E/3", "recovery": "I -> R: I/5"},
        parameters={
            "q": 1 / count,
            "C": rng.uniform(0, 1, (count, count)),
            "N": rng.uniform(1e4, 1e5, count),
        },
        initial={"S": "N - 10", "I": 10},
        infections={"E": "infection", "I": "0"},
    )
