"""Fits a transmission rate, a media delay and the first cases to daily counts.

The data are synthetic: they are drawn from the model itself, so the true values are known.
"""

import numpy as np
import pandas as pd

import mediaepi as me

# People take care once they hear of cases, which takes tau days.
model = me.Model(
    name="delayed caution",
    definitions={"infection": "beta*S*I/N / (1 + I(t - tau)/alarm)"},
    equations={"S": "-infection", "I": "infection - gamma*I", "C": "infection"},
    infections={"I": "infection"},
    parameters={"beta": 1, "tau": 1, "gamma": 0.2, "alarm": 500, "N": 1e6},
    initial={"S": 1e6, "I": 1},
)
truth = {"beta": 0.5, "tau": 9, "I": 20}

days = np.arange(71)
expected = np.diff(me.simulate(model.replace(truth), days)["C"])
counts = np.random.default_rng(1).negative_binomial(30, 30 / (30 + expected))
cases = pd.DataFrame({"new cases": counts}, index=pd.date_range("2030-03-01", periods=70))
cases = cases.drop(cases.index[[20, 21]])  # two days without a report

fit = me.fit(
    model,
    cases,
    observe={"new cases": me.Counts("infection")},
    free={"beta": (0, 3), "tau": (0, 30), "I": (1, 1000)},
    loss="negative_binomial",
    start="2030-02-28",
    seed=1,
)
print(fit)
print("True values of these synthetic data:", truth)
ax = fit.plot()
ax.set_title("Synthetic data")
ax.figure.savefig("fit.png")
