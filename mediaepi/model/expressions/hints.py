"""What to say of a function that the language lacks.

The nearest name is seldom the same function: asin is not sin. So only a known alias or a slip of the fingers
is pointed to one of ours.
"""

import difflib
from collections.abc import Sequence
from itertools import groupby

from mediaepi.errors import listed, quoted, unknown
from mediaepi.model.expressions.functions import FUNCTIONS, SPECIAL, TABLES

_OURS = (*FUNCTIONS, *TABLES, *SPECIAL)
_ALIASES = {
    "arctan": "atan",
    "absolute": "abs",
    "fabs": "abs",
    "maximum": "max",
    "pmax": "max",
    "minimum": "min",
    "pmin": "min",
    "clamp": "clip",
    "ifelse": "where",
    "interpolate": "interp",
    "modulo": "mod",
    "stepfun": "steps",
}
# Names in other languages, and how to write each in ours.
_WRITTEN = {
    "and": "(a < b)*(c < d)",
    "or": "max(a < b, c < d)",
    "if": "where(condition, a, b)",
    "ln": "log(x)",
    "log10": "log(x)/log(10)",
    "log2": "log(x)/log(2)",
    "exp2": "2^x",
    "exp10": "10^x",
    "erfc": "1 - erf(x)",
    "ndtr pnorm normcdf": "(1 + erf(x/sqrt(2)))/2",
    "ceil ceiling": "-floor(-x)",
    "round": "floor(x + 0.5)",
    "trunc fix int": "where(x < 0, -floor(-x), floor(x))",
    "frac": "mod(x, 1)",
    "fmod rem": "where(x < 0, -1, 1)*mod(abs(x), abs(y))",
    "pow power": "x^y",
    "sqr square": "x^2",
    "cbrt": "where(x < 0, -1, 1)*abs(x)^(1/3)",
    "rsqrt": "1/sqrt(x)",
    "hypot": "sqrt(x^2 + y^2)",
    "tan": "sin(x)/cos(x)",
    "cot": "cos(x)/sin(x)",
    "sec": "1/cos(x)",
    "csc": "1/sin(x)",
    "asin arcsin": "2*atan(x/(1 + sqrt(1 - x^2)))",
    "acos arccos": "pi/2 - 2*atan(x/(1 + sqrt(1 - x^2)))",
    "atan2 arctan2": "where(y == 0, (x < 0)*pi, 2*atan((sqrt(x^2 + y^2) - x)/y))",
    "sinh": "(exp(x) - exp(-x))/2",
    "cosh": "(exp(x) + exp(-x))/2",
    "coth": "1/tanh(x)",
    "sech": "2/(exp(x) + exp(-x))",
    "asinh arcsinh": "log(x + sqrt(x^2 + 1))",
    "acosh arccosh": "log(x + sqrt(x^2 - 1))",
    "atanh arctanh": "log((1 + x)/(1 - x))/2",
    "expit logistic sigmoid": "1/(1 + exp(-x))",
    "logit": "log(x/(1 - x))",
    "softplus": "log(1 + exp(x))",
    "relu": "max(x, 0)",
    "sign sgn": "(x > 0) - (x < 0)",
    "heaviside": "(x > 0)",
}
RECIPES = {name: recipe for names, recipe in _WRITTEN.items() for name in names.split()}


def unknown_call(name: str, delayable: Sequence[str]) -> str:
    """The message for `name(...)`. `delayable` are the model's names, if the argument looks like a time."""
    folded, message = name.casefold(), f"unknown function {quoted(name)}"
    if folded not in map(str.casefold, delayable):
        if folded in RECIPES:
            call = f"for {name}(y, x) " if folded.endswith("tan2") else ""
            return f"{message}; {call}write {RECIPES[folded]}"
        if meant := _ALIASES.get(folded) or _mistyped(folded):
            return f"{message}; did you mean {quoted(meant)}?"
    if folded in map(str.casefold, delayable) or difflib.get_close_matches(name[:100], delayable):
        return unknown("function or state", name, delayable)
    return f"unknown function or state {quoted(name)}; the functions are {listed(_OURS, len(_OURS))}"


def _mistyped(name: str) -> str | None:
    """The function that has these letters, in another order or with one doubled."""
    letters = sorted(letter for letter, _ in groupby(name))
    return next((function for function in _OURS if sorted(function) == letters), None)
