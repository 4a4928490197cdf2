"""R0 in closed form. SymPy expressions are built from the graph's nodes, never from text."""

import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from itertools import compress
from typing import Any

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from mediaepi.analysis.equilibria.first_cases import first_cases, stages_with
from mediaepi.analysis.equilibria.kinks import smooth_side
from mediaepi.analysis.equilibria.steady_state import SteadyStateProblem
from mediaepi.analysis.outbreaks.next_generation import Generation, generation_nodes
from mediaepi.arguments import Floats
from mediaepi.errors import ModelError
from mediaepi.model.entries import formula as formula_of
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import Node
from mediaepi.model.system import System
from mediaepi.numerics.tolerances import SAME, SMALL_STATE

_LARGEST_EXPRESSION = 20_000
_MOST_COUPLED, _MOST_ENTRIES = 6, 12
_RANK_ONE = 1e-30  # of the norm of the squared matrix, which has 50 digits


def _indicator(relation: Callable[..., Any]) -> Callable[..., Any]:
    return lambda a, b: sympy.Piecewise((1, relation(a, b)), (0, True))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "neg", "pow")},
    **{name: getattr(sympy, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh", "atan")},
    **{name: _indicator(getattr(sympy, name.title())) for name in graph.COMPARISONS},
    "div": operator.truediv,
    **dict.fromkeys(("mul", "scale"), lambda a, b: sympy.Integer(0) if 0 in (a, b) else a * b),
    "floor": sympy.floor,
    "mod": sympy.Mod,
    "erf": sympy.erf,
    "log1p": lambda x: sympy.log(1 + x),
    "expm1": lambda x: sympy.exp(x) - 1,
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "where": lambda condition, a, b: sympy.Piecewise((a, sympy.Ne(condition, 0)), (b, True)),
}


def _no_formula(reason: str) -> ModelError:
    return ModelError(f"no closed form for R0 was found: {reason}; r0 gives its value")


def _number(value: float) -> sympy.Expr:
    """A ratio of small integers where the float is one, and its decimal otherwise."""
    if not np.isfinite(value):
        return sympy.Float(value)
    ratio = Fraction(value).limit_denominator(10_000)
    return sympy.Rational(ratio.numerator, ratio.denominator) if float(ratio) == value else sympy.Float(value)


def to_sympy(roots: Sequence[Node], leaves: Mapping[Node, sympy.Expr]) -> list[sympy.Expr]:
    known, sizes = dict(leaves), dict.fromkeys(leaves, 1)
    for node in graph.walk(roots, stop=leaves):
        if node in known:
            continue
        args, sizes[node] = [known[arg] for arg in node.args], 1 + sum(sizes[arg] for arg in node.args)
        if sizes[node] > _LARGEST_EXPRESSION:
            raise _no_formula("the equations are too large once their definitions are written out")
        if node.op == "const":
            known[node] = _number(node.value)
        elif node.op == "steps":
            edges, levels = ([_number(value) for value in part] for part in node.value)
            pieces = [(level, args[0] < edge) for level, edge in zip(levels, edges, strict=False)]
            known[node] = sympy.Piecewise(*pieces, (levels[-1], True))
        elif node.op == "pow" and args[1].is_Number and abs(args[1]) > 1000:
            raise _no_formula("an exponent is too large")
        else:
            known[node] = _OPERATIONS[node.op](*args)
    return [known[root] for root in roots]


def reproduction_formula(
    steady: SteadyStateProblem, x: Floats, numeric: Generation, value: float, *, solve: bool
) -> sympy.Expr:
    """The formula must give `value`, which is R0 at x. `numeric` is the generation there."""
    system, is_singular = steady.field.system, numeric.is_singular
    if numeric.new.any(axis=(0, 1) if is_singular else (0, 2)).sum() > _MOST_ENTRIES:
        raise _no_formula("too many infected states are coupled")  # known before any algebra
    names = (*system.parameter_names, *system.state_names)
    symbols = dict(zip((*system.parameters, *system.states), map(sympy.Symbol, names), strict=True))
    inside = smooth_side(steady.field, x, steady.p, steady.signed)
    numbers = {
        symbols[leaf]: sympy.Float(number)
        for leaf, number in zip((*system.parameters, *system.states), (*steady.p, *x), strict=True)
    }
    fixed = steady.infected if solve else np.ones(len(x), dtype=bool)
    leaves = symbols | {system.states[i]: _number(x[i]) for i in np.flatnonzero(fixed)}
    rows = generation_nodes(steady.field)
    nodes = _one_sided(steady, inside, system.steadied([node for row in rows for node in row]))
    table = sympy.Matrix(len(rows), len(rows[0]), to_sympy(nodes, leaves))
    table = _without_powers_of_zero(table, numbers)
    rest = _disease_free(steady, leaves, table.free_symbols, numbers) if solve else {}
    table = _without_powers_of_zero(table.xreplace(rest), numbers)
    if table.has(sympy.nan, sympy.zoo):
        raise _no_formula("the flows are singular at the disease-free state")
    if is_singular:
        generation = _limit(system, table, to_sympy(system.delays, leaves), numbers)
    else:
        generation = _next_generation(_summed(system, table, [1] * len(system.delays)))
    formula = _radius(generation)
    if not _agrees(formula, numbers, value):
        raise _no_formula("the expression does not hold for these values of the parameters")
    if hidden := {symbol.name for symbol in formula.free_symbols} - {
        *system.parameter_names,
        *system.shown_names,
    }:
        raise _no_formula(f"the disease-free value of {min(hidden)} has none")
    return formula


def _without_powers_of_zero(expression: Any, numbers: Mapping[Any, Any]) -> Any:
    """SymPy leaves 0**k as it is, since it does not know the sign of k."""
    powers = [power for power in expression.atoms(sympy.Pow) if power.base == 0]
    return expression.xreplace({power: power.xreplace(numbers) for power in powers}) if powers else expression


def _one_sided(steady: SteadyStateProblem, inside: Floats, nodes: list[Node]) -> list[Node]:
    """Settles the comparisons of infected states alone, such as those from max(0, I), just inside I > 0."""
    infected = {steady.field.system.states[i] for i in np.flatnonzero(steady.infected)}
    tests = [n for n in graph.walk(nodes) if n.op in graph.COMPARISONS and set(graph.leaves([n])) <= infected]
    outcomes = graph.evaluate(tests, steady.field.leaf_values(inside, steady.p))
    return graph.substitute(nodes, dict(zip(tests, map(graph.const, outcomes), strict=True)))


def _agrees(formula: sympy.Expr, numbers: Mapping[Any, Any], value: float) -> bool:
    try:
        return abs(complex(formula.xreplace(numbers)) - value) <= SAME * abs(value)
    except TypeError:
        return False


def _disease_free(
    steady: SteadyStateProblem,
    leaves: Mapping[Node, sympy.Expr],
    needed: set[Any],
    numbers: Mapping[Any, Any],
) -> dict[sympy.Symbol, sympy.Expr]:
    """Solves for the uninfected states one at a time, as far as the parameters fix them."""
    free = np.flatnonzero(steady.free)
    states = [leaves[steady.field.system.states[i]] for i in free]
    origin = _origin(steady, leaves)
    idle = {s: 0 for s, i in zip(states, free, strict=True) if numbers[s].is_zero and origin[i].is_number}
    equations = to_sympy([steady.field.steady_drift[i] for i in free], leaves)

    def is_moved(equation: sympy.Expr) -> bool:
        return bool(_without_powers_of_zero(equation.xreplace(idle), numbers) != 0)

    while woken := [s for s, e in zip(states, equations, strict=True) if s in idle and is_moved(e)]:
        idle = {s: 0 for s in idle if s not in woken}
    solved: dict[Any, Any] = {s: sympy.Integer(0) for s in idle}
    equations = [_without_powers_of_zero(equation.xreplace(solved), numbers) for equation in equations]
    totals, zeros = _totals(steady, origin, states, equations, numbers)
    pairs = [([state], equation) for state, equation in zip(states, equations, strict=True)]
    for unknowns, written in [*reversed(pairs), *((states, total) for total in totals)]:
        equation = written.xreplace(solved).xreplace(zeros)
        for state in (s for s in unknowns if s not in solved and sympy.count_ops(equation) < 300):
            if (root := _solution(equation, state, numbers)) is not None:
                solved = {s: sympy.factor(e.xreplace({state: root})) for s, e in solved.items()} | {
                    state: root
                }
                break
    return {state: root for state, root in solved.items() if state in needed} | zeros


def _origin(steady: SteadyStateProblem, leaves: Mapping[Node, sympy.Expr]) -> list[sympy.Expr]:
    """`steady.origin`, in terms of the parameters where `[initial]` follows them."""
    model, system = steady.model, steady.field.system
    plain = [sympy.Float(number) for number in steady.origin]
    if not (written := {name: formula_of(system, text, name) for name, text in model._formulas.items()}):
        return plain
    initial = [sympy.Integer(0)] * len(plain)
    for (name, number), stages in zip(model.initial.items(), system.stages, strict=True):
        whole = to_sympy([written[name]], leaves)[0] if name in written else _number(number)
        for stage in stages:
            initial[stage] = whole / len(stages)
    origin = [sympy.Integer(0) if is_case else x for x, is_case in zip(initial, steady.infected, strict=True)]
    full = SteadyStateProblem(model)
    if (seeded := steady.infected & [x != 0 for x in initial]).any():
        # A number of first cases that is 0 here must be traced too.
        start = np.where(seeded & (full.origin == 0), SMALL_STATE * full.typical, full.origin)
        for cases in first_cases(full.restricted(start, full.free)):
            stages = stages_with(system, cases.sources[0])
            for stage in stages if len(cases.sources) == 1 else ():
                origin[stage] += (
                    _rounded(cases.people / start[cases.state]) * initial[cases.state] / len(stages)
                )
    return origin


def _rounded(value: float) -> sympy.Expr:
    return _number(float(f"{value:.14g}"))  # less the rounding of its sum


def _totals(
    steady: SteadyStateProblem,
    origin: list[sympy.Expr],
    states: list[sympy.Symbol],
    equations: list[sympy.Expr],
    numbers: Mapping[Any, Any],
) -> tuple[list[sympy.Expr], dict[Any, Any]]:
    """An equation for each conserved total, and the parameters that must be zero for them to hold."""
    totals = []
    zeros: dict[Any, Any] = {}
    for row in steady.totals.weights[:, steady.free]:
        weights = [_number(weight) for weight in row]
        leak = sympy.expand(sum(w * equation for w, equation in zip(weights, equations, strict=True)))
        idle = {s: sympy.Integer(0) for s in leak.free_symbols - set(states) if numbers[s].is_zero}
        if leak.xreplace(idle) == 0:
            number = row @ steady.origin[steady.free]
            held = sympy.Add(*map(operator.mul, weights, compress(origin, steady.free)))
            if held.is_number:
                held = _rounded(number)
            elif not _agrees(held, numbers, number):
                continue  # A number would hide that it follows the parameters.
            totals.append(sum(w * state for w, state in zip(weights, states, strict=True)) - held)
            zeros |= idle
    return totals, zeros


def _solution(equation: sympy.Expr, state: sympy.Symbol, numbers: Mapping[Any, Any]) -> sympy.Expr | None:
    """The root that has the state's value, from a factor of degree 1 or 2."""
    numerator = sympy.numer(sympy.together(equation))
    if not numerator.has(state) or not numerator.is_polynomial(state):
        return None
    for factor in sympy.Mul.make_args(sympy.factor(numerator)):
        polynomial = sympy.Poly(factor.as_base_exp()[0], state) if factor.has(state) else None
        if polynomial is not None and polynomial.degree() <= 2:
            for root in sympy.roots(polynomial):
                if _agrees(root, numbers, float(numbers[state])):
                    return sympy.factor(root)
    return None


def _summed(system: System, table: sympy.Matrix, ages: Sequence[Any]) -> sympy.Matrix:
    """F above V, from `generation_nodes`, with each delayed term times the factor for its delay."""
    infected = sorted(system.infections)
    summed = table[:, : len(infected)]
    for column, lag in enumerate(system.lags, start=len(infected)):
        if lag.state in infected:
            summed[:, infected.index(lag.state)] += ages[lag.delay] * table[:, column]
    return summed


def _check_size(entries: Sequence[int], leaving: sympy.Matrix) -> None:
    if len(entries) > _MOST_ENTRIES or max(map(len, leaving.strongly_connected_components())) > _MOST_COUPLED:
        raise _no_formula("too many infected states are coupled")


def _next_generation(table: sympy.Matrix) -> sympy.Matrix:
    """F V^-1, among the states that new infections enter."""
    size = table.cols
    new, leaving = table[:size, :], table[size:, :]
    entries = [i for i in range(size) if any(entry != 0 for entry in new[i, :])]
    _check_size(entries, leaving)
    return new[entries, :] * _solve(leaving, sympy.eye(size)[:, entries]) if entries else sympy.zeros(1)


def _limit(
    system: System, table: sympy.Matrix, delays: list[sympy.Expr], numbers: Mapping[Any, Any]
) -> sympy.Matrix:
    """(s + V(s))^-1 F(s) as s goes to 0, among the states that transmit."""
    size, s = table.rows // 2, sympy.Dummy("s")
    # A rate of leaving that is zero, such as that of deaths, would leave 0/0 in the formula.
    idle = {rate: 0 for rate in table[size:, :size].diagonal().free_symbols if numbers[rate].is_zero}
    table = table.xreplace(idle)
    order = sum(entry == 0 for entry in table[size:, :size].diagonal())  # the highest that a pole can have
    ages = [sum((-s * delay) ** k / sympy.factorial(k) for k in range(max(order, 1) + 1)) for delay in delays]
    summed = _summed(system, table, ages)
    new, leaving = summed[:size, :], summed[size:, :] + s * sympy.eye(size)
    sources = [i for i in range(size) if any(entry != 0 for entry in new[:, i])]
    if not sources:
        return sympy.zeros(1)
    _check_size(sources, leaving)
    generation = _solve(leaving, new[:, sources])[sources, :]
    # `cancel` would turn exp(-x) into 1/exp(x), so the exponentials stand aside meanwhile.
    names = {power: sympy.Dummy() for power in sorted(generation.atoms(sympy.exp), key=str)}
    limit = generation.xreplace(names).applyfunc(
        lambda entry: sympy.factor(sympy.cancel(entry).xreplace({s: 0}))
    )
    return limit.xreplace({name: power for power, name in names.items()})


def _radius(generation: sympy.Matrix) -> sympy.Expr:
    """The spectral radius: the largest among the irreducible blocks."""
    radii = [_block_radius(generation[block, block]) for block in generation.strongly_connected_components()]
    radii = [radius for radius in radii if radius != 0] or [sympy.Integer(0)]
    return sympy.Max(*radii, evaluate=len(radii) == 1)


def _solve(matrix: sympy.Matrix, target: sympy.Matrix) -> sympy.Matrix:
    """Block by block, so that a chain of stages gives a product and not its expansion."""
    result = sympy.zeros(*target.shape)
    for block in matrix.strongly_connected_components():
        inflow = target[block, :] - matrix[block, :] * result
        own = matrix[block, block]
        inverse = DomainMatrix.from_Matrix(own).to_field().inv().to_Matrix() if len(block) > 1 else own**-1
        for row, values in zip(block, (inverse.applyfunc(_tidy) * inflow).tolist(), strict=True):
            result[row, :] = sympy.Matrix([values])
    return result


def _tidy(expression: sympy.Expr) -> sympy.Expr:
    """The factored form, where that is quick and shorter."""
    size = sympy.count_ops(expression)
    return min(sympy.factor(expression), expression, key=sympy.count_ops) if size < 150 else expression


def _block_radius(block: sympy.Matrix) -> sympy.Expr:
    trace = _tidy(block.trace())
    if block.rows == 1 or _has_rank_one(block):
        return trace
    if block.rows > 2:
        raise _no_formula(f"it is a root of a polynomial of degree {block.rows}")
    gap, cross = _tidy(block[0, 0] - block[1, 1]), _tidy(block[0, 1] * block[1, 0])
    return sympy.sqrt(cross) if trace == 0 and gap == 0 else (trace + sympy.sqrt(gap**2 + 4 * cross)) / 2


def _has_rank_one(block: sympy.Matrix) -> bool:
    """As an identity in the symbols: tested at a point with no relation among them, to 50 digits."""
    symbols = sorted(block.free_symbols, key=str)
    draws = np.random.default_rng(0).uniform(0.2, 0.9, len(symbols))
    sample = block.xreplace({s: sympy.Float(v, 50) for s, v in zip(symbols, draws, strict=True)}).evalf(50)
    square, scaled = sample * sample, sample * sample.trace()
    return bool((square - scaled).norm() < _RANK_ONE * square.norm())
