"""Any model on JiTCDDE or on solve_ivp. All is compiled beforehand, so that only the run is timed."""

import warnings
from contextlib import chdir
from tempfile import TemporaryDirectory

import jitcdde
import numpy as np
import symengine
import sympy
from scipy.integrate import solve_ivp

from mediaepi.analysis.outbreaks.r0_formula import to_sympy
from mediaepi.model.model import delay_values, system_of


def _equations(model, states, lagged=()):
    """As SymPy expressions, with the parameters as numbers."""
    system = system_of(model)
    leaves = dict(zip(system.parameters, map(sympy.Float, model.parameters.values()), strict=True))
    leaves |= zip(system.states, states, strict=True)
    leaves |= zip([lag.node for lag in system.lags], lagged, strict=True)
    return to_sympy(system.drift, leaves)


def on_jitcdde(model, times, sizes):
    """A function from a tolerance to the states at `times`. `sizes` sets the absolute tolerance."""
    delays, lags = delay_values(model).tolist(), system_of(model).lags
    terms = [jitcdde.y(i) for i in range(len(model.states))]
    terms += [jitcdde.y(lag.state, jitcdde.t - delays[lag.delay]) for lag in lags]
    symbols = sympy.symbols(f"x:{len(terms)}")
    equations = _equations(model, symbols[: len(model.states)], symbols[len(model.states) :])
    equations = [symengine.sympify(f).subs(dict(zip(symbols, terms, strict=True))) for f in equations]
    solver = jitcdde.jitcdde(equations, delays=delays, max_delay=max(delays), verbose=False)
    with TemporaryDirectory() as folder, chdir(folder):  # or its build reads our pyproject.toml
        solver.compile_C(simplify=False)
    start = list(model.initial.values())

    def run(rtol):
        solver.purge_past()
        solver.constant_past(start)
        solver.set_integration_parameters(
            rtol=rtol, atol=rtol * 1e-6 * sizes.min(), first_step=1e-3, min_step=1e-14
        )
        solver.adjust_diff(1e-8)
        with warnings.catch_warnings():
            warnings.simplefilter(
                "ignore"
            )  # that a step has passed the next time, which is then interpolated
            return np.array([solver.integrate(t) for t in times])

    return run


def on_solve_ivp(model, times, sizes, method):
    """Likewise, with the equations as a plain Python function."""
    states = sympy.symbols(f"x:{len(model.states)}")
    slopes = sympy.lambdify(states, _equations(model, states), "math", cse=True)
    span, start = (0, times[-1]), list(model.initial.values())

    def run(rtol):
        options = {"t_eval": times, "rtol": rtol, "atol": rtol * 1e-6 * sizes}
        return solve_ivp(lambda _, y: slopes(*y.tolist()), span, start, method, **options).y.T

    return run
