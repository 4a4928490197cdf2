"""What users pickled with a release still loads, and still computes.

The archive holds a pickle of each kind of result, with what that release printed for it. It stands for users'
files: never make it again. Most come from x' = x (r - x(t - tau)), whose Hopf point is at r tau = pi/2.
"""

import json
import pickle
import re
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose
from processes import output_of, start
from reference import DATA

import mediaepi as me

ARCHIVE = DATA / "pickles-50a029e.zip"
PRINTED = json.loads(zipfile.Path(ARCHIVE, "printed.json").read_text("utf-8"))


def with_public_errors(text):
    """A private error opens as the public one that users caught it by."""
    return re.sub(r"NoEndemicError|_NeedsLimitError", "ModelError", text)


def stored(name):
    return pickle.loads(zipfile.Path(ARCHIVE, f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", PRINTED)
def test_a_result_prints_as_it_did_draws_and_pickles_again(name):
    result = stored(name)
    assert repr(result) == repr(pickle.loads(pickle.dumps(result))) == with_public_errors(PRINTED[name])
    if hasattr(result, "plot"):
        assert result.plot().has_data()


def test_every_public_class_and_function_is_found_in_a_fresh_process():
    code = """
import pickle, sys, zipfile
found = pickle.loads(zipfile.Path(sys.argv[1], "public_names.pickle").read_bytes())
import mediaepi
print(sum(value is getattr(mediaepi, name) for name, value in found.items()))
"""
    assert int(output_of(start(code, ARCHIVE))) == len(stored("public_names")) > 70


def test_a_trajectory_still_finds_its_delayed_values():
    assert_allclose(stored("trajectory")["x(t - tau)"][:3], [0.5, 0.5, 0.5 * np.exp(0.1)], rtol=1e-7)


def test_a_hopf_point_can_still_be_followed():
    curve = me.hopf_curve(stored("hopf_points")[0], "r", (0.5, 2))
    assert_allclose(curve["r"] * curve["tau"], np.pi / 2, rtol=1e-8)


def test_a_cycle_still_starts_a_run_on_itself():
    cycle = stored("cycle")
    run = me.simulate(cycle.model, cycle.t, history=stored("cycle_history"))
    assert_allclose(run["x"], cycle["x"], rtol=1e-6)


def test_a_branch_of_cycles_still_solves_for_new_ones():
    """That of r' = r (a + r^2 - r^4)."""
    radii = [cycle["x^2 + y^2"].mean() for cycle in stored("cycle_branch").at(-0.16)]
    assert_allclose(radii, [0.2, 0.8], rtol=1e-6)


def test_stored_arguments_repeat_a_stored_run():
    ens = stored("ensemble")
    again = me.ensemble(stored("model"), ens.paths, ens.t_end, ens.dt, seed=1, record=stored("recorders"))
    assert_allclose(again["paths"].values, ens["paths"].values, rtol=1e-12)
    sweep = stored("sweep")
    outcomes = {name: stored("outcomes")[name] for name in sweep.values}
    again = me.sweep(sweep.model, sweep.grid, outcomes, t_end=10)
    assert_allclose([*again.values.values()], [*sweep.values.values()], rtol=1e-12)
