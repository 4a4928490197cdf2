"""The expression language against Python's own arithmetic, and its derivatives against SymPy's."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import mediaepi as me
from mediaepi.compiler.function import Function
from mediaepi.model.expressions import graph
from mediaepi.model.expressions.derivatives import directional, jacobian
from mediaepi.model.model import delay_values, system_of

X, Y, A = 0.7, 1.9, 0.3
seeded = settings(derandomize=True, max_examples=300, deadline=None, database=None)


def model_with(text, **keys):
    return me.Model({"x": text, "y": 0}, {"a": A}, **keys)


def value_of(text, t=2.0, **keys):
    system = system_of(model_with(text, **keys))
    return graph.evaluate(
        system.drift, dict(zip([*system.states, *system.parameters, graph.TIME], [X, Y, A, t], strict=True))
    )[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -(X**2)),
        ("x^y^a", X ** (Y**A)),
        ("x**-y*a", X**-Y * A),
        ("2*x^2 + 1", 2 * X**2 + 1),
        ("x/y/a", X / Y / A),
        ("x - y - -a", X - Y + A),
        ("1e-3 + .5 + 2. + 1_000", 1002.501),
        ("x +\n\ty", X + Y),
        ("a < x < y", 1),
        ("a < y < x", 0),
        ("(x > a) + (x >= y) + (x == x) + (x != x)", 2),
        ("min(y, x, 1) + max(a, x)", 2 * X),
        ("where(t > 1, x, y)", X),
        ("x(t)", X),
        ("interp(t, [0, 1, 5], [0, 10, 2])", 8),
        ("interp(t, [a, 10*a], [1, 1 + a])", 1 + A * (2 - A) / (9 * A)),
        ("interp(t, [3, 4], [a, 1]) + interp(t, [-1, 1], [5, 6])", A + 6),
        ("exp(log(x)) + sqrt(abs(-y)) + tanh(a) + atan(a)", X + Y**0.5 + math.tanh(A) + math.atan(A)),
    ],
)
def test_meaning(text, expected):
    assert value_of(text) == pytest.approx(expected, rel=1e-15)


def test_every_other_name_is_the_users():
    names = [
        "I",
        "E",
        "S",
        "N",
        "gamma",
        "beta",
        "lambda",
        "β",
        "pi",
        "e",
        "self",
        "values",
        "__import__",
        "if",
        "inf",
    ]
    model = me.Model({"x": " + ".join(names)}, {name: 2**power for power, name in enumerate(names)})
    model = model.replace(self=0, values=0).replace({"lambda": 0})
    assert me.ensemble(model, 1, 1, 1)["end"]["x"] == 2**15 - 1 - 2**10 - 2**11 - 2**6


def test_definitions_come_in_any_order_and_can_be_delayed():
    assert value_of("p", definitions={"p": "2*q", "q": "x + y"}) == 2 * (X + Y)
    delayed = system_of(model_with("p(t - a)", definitions={"p": "sin(t)*x*y(t - 1)"})).drift
    assert delayed == system_of(model_with("sin(t - a)*x(t - a)*y(t - (1 + a))")).drift


@pytest.mark.parametrize(
    ("moment", "delay"),
    [("t - 2*a", 2 * A), ("t - a - 1", A + 1), ("-a + t", A), ("t - exp(a)", math.exp(A))],
)
def test_a_delay_is_any_expression_of_parameters(moment, delay):
    assert delay_values(model_with(f"x({moment})")) == pytest.approx([delay])


def test_a_long_sum_and_a_deep_chain_of_definitions():
    assert value_of(" + ".join(["x"] * 5000)) == pytest.approx(5000 * X)
    doubling = {"d0": "x"} | {f"d{i + 1}": f"(d{i} + d{i})/2" for i in range(2000)}
    assert value_of("d2000", definitions=doubling) == X


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("x +", "column 4, but found the end"),
        ("2x", "expected an operator at column 2"),
        ("(x", r"expected '\)'"),
        ("x − y", "write -"),
        ("exp（x）", r"column 4; write \("),
        ("aa*x", "unknown name 'aa'; did you mean 'a'"),
        ("X", "did you mean 'x'"),
        ("arctan(x)", "did you mean 'atan'"),
        ("e^x", r"exponential as exp\("),
        ("np.exp(x)", "without 'np.'"),
        ("x[t - 1]", "delay in round brackets"),
        ("exp", "exp is a function"),
        ("exp(x, y)", "exp takes 1 argument, not 2"),
        ("clip(x, 2, 1)", "lower limit"),
        ("a(1 - x)", r"write a\*"),
        ("x(1 - x)", r"write x\*"),
        ("x(t + 1)", "future"),
        ("x(t - y)", "expression of parameters"),
        ("x(t/2)", "t - delay"),
        ("x(t + t - 1)", "t - delay"),
        ("x(t - (t > 1))", "t - delay"),
        ("x + 1/0", "comes to inf"),
        ("9^9^9^9", "comes to inf"),
        ("1e999", "comes to inf"),
        ("interp(t, [1, 1], [0, 1])", "must increase"),
        ("interp(t, [1, 2], [0])", "as many times as values"),
        ("interp(t, [1, 2], [0, x])", "expressions of parameters"),
        ("__import__('os').system('true')", "unexpected character"),
        ("x.real", "unexpected character"),
        ("(" * 5000 + "x" + ")" * 5000, "nesting is more than the limit of 100"),
        ("-" * 5000 + "x", "nesting"),
        ("x^" * 5000 + "x", "nesting"),
    ],
    ids=lambda text: text[:20],
)
def test_a_fault_names_the_equation_and_the_cause(text, message):
    with pytest.raises(me.ModelError, match=f"equation for x: .*{message}"):
        model_with(text)


def test_delayed_definitions_cannot_ask_for_exponential_work():
    definitions = {"d0": "x"} | {f"d{i + 1}": f"d{i}(t - {1 / (i + 3)}) + d{i}(t - a)" for i in range(60)}
    with pytest.raises(me.ModelError, match="limit"):
        model_with("d60", definitions=definitions)


PIECES = [
    *"xyat+-*/^()[],<= ",
    "**",
    "1",
    "0",
    "2.5",
    "1e308",
    "exp(",
    "min(",
    "where(",
    "interp(",
    "x(t-",
    "xi",
]


@seeded
@given(st.text(max_size=30) | st.lists(st.sampled_from(PIECES), max_size=14).map("".join))
def test_any_text_gives_a_model_or_a_model_error(text):
    try:
        outcome = model_with(text, noise=["xi"]).equations["x"]
    except me.ModelError as error:
        outcome = error
    assert outcome == text or "\n" not in str(outcome)


def _combined(parts):
    x, y = sympy.symbols("x y")
    unary = {"sin": sympy.sin, "cos": sympy.cos, "tanh": sympy.tanh, "atan": sympy.atan, "-": lambda a: -a}
    positive = {"log": sympy.log, "sqrt": sympy.sqrt, "1/": lambda a: 1 / a, "x^": lambda a: x**a}
    binary = {"+": sympy.Add, "*": sympy.Mul, "-": lambda a, b: a - b}
    return (
        st.builds(lambda f, a: (f"{f}({a[0]})", unary[f](a[1])), st.sampled_from(list(unary)), parts)
        | st.builds(
            lambda f, a: (f"({f}(1 + ({a[0]})^2))", positive[f](1 + a[1] ** 2)),
            st.sampled_from(list(positive)),
            parts,
        )
        | st.builds(
            lambda f, a, b: (f"({a[0]} {f} {b[0]})", binary[f](a[1], b[1])),
            st.sampled_from(list(binary)),
            parts,
            parts,
        )
        | st.builds(lambda a: (f"(exp(sin({a[0]}))^y)", sympy.exp(sympy.sin(a[1])) ** y), parts)
    )


@settings(seeded, max_examples=40)
@given(st.recursive(st.sampled_from([(name, sympy.Symbol(name)) for name in "xya"]), _combined, max_leaves=5))
def test_values_and_two_derivatives_agree_with_sympy(pair):
    text, exact = pair
    system = system_of(model_with(text))
    x, y = system.states
    first = directional(system.drift[:1], {x: graph.ONE})
    nodes = [system.drift[0], *first, *directional(first, {y: graph.ONE})]
    point = {sympy.Symbol(name): value for name, value in zip("xya", [X, Y, A], strict=True)}
    expected = [float(e.evalf(subs=point)) for e in (exact, exact.diff("x"), exact.diff("x").diff("y"))]
    got = Function([system.states, system.parameters], nodes)([X, Y], [A])
    np.testing.assert_allclose(got, expected, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("text", "x", "slope", "curvature"),
    [
        ("sqrt(1 + x^2)", 0, 0, 1),
        ("sqrt(max(x - 1, 0))", 0, 0, 0),
        ("x^(a/a)", 0, 1, 0),
        ("abs(x)^3", -2, -12, 12),
        ("clip(x^2, 0, 1)", 3, 0, 0),
        ("where(x > 0, log(x), 2*x)", -1, 2, 0),
        ("interp(x, [0, 1, 3], [0, 1, 7])", 2, 3, 0),
    ],
)
def test_derivatives_of_pieces_and_at_zero(text, x, slope, curvature):
    system = system_of(model_with(text))
    first = jacobian(system.drift, system.states)[0][0]
    second = jacobian([first], system.states)[0][0]
    assert Function([system.states, system.parameters], [first, second])([x, 0], [A]).tolist() == [
        slope,
        curvature,
    ]
