"""A part of the equations as text again, to name it in a result or a message."""

from mediaepi.model.expressions import graph
from mediaepi.model.expressions.graph import TIME, Node
from mediaepi.model.system import System

_COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(5)
_INFIX = {
    "lt": (" < ", _COMPARISON),
    "le": (" <= ", _COMPARISON),
    "eq": (" == ", _COMPARISON),
    "ne": (" != ", _COMPARISON),
    "add": (" + ", _SUM),
    "sub": (" - ", _SUM),
    "mul": ("*", _PRODUCT),
    "scale": ("*", _PRODUCT),
    "div": ("/", _PRODUCT),
    "pow": ("^", _POWER),
}
_LONGEST = 100


def _is_interp(node: Node) -> bool:
    """It is built as level + slope*(min(...) - start), of which a table of numbers makes "steps"."""
    if node.op != "add" or node.args[0].op != "steps" or node.args[1].op != "mul":
        return False
    way = node.args[1].args[1]
    return way.op == "sub" and way.args[0].op == "min"


def spelt(system: System, expression: Node) -> str:
    """A definition goes by its name. A long text is cut short."""
    names = {node: name for name, node in reversed(system.names.items()) if node.op != "const"} | {TIME: "t"}
    texts: dict[Node, tuple[str, int]] = {}

    def operand(node: Node, weakest: int) -> str:
        text, strength = texts[node]
        return text if strength >= weakest else f"({text})"

    def written(node: Node) -> tuple[str, int]:
        if node in names:
            return names[node], _ATOM
        if node.op == "const":
            return f"{node.value:.12g}", _ATOM if node.value >= 0 else _SUM
        if node.op == "lagged":
            state, delay = node.value
            return f"{system.state_names[state]}(t + {spelt(system, -delay)})".replace("+ -", "- "), _ATOM
        if node.op == "steps":
            return "steps(...)", _ATOM
        if _is_interp(node):
            return "interp(...)", _ATOM
        if node.op == "dot":
            row, vector = graph.halves(node.args)
            return f"{operand(row[0], _PRODUCT)}*{operand(vector[0], _POWER)} + ...", _SUM
        if node.op == "neg":
            return "-" + operand(node.args[0], _PRODUCT), _SUM
        if node.op not in _INFIX:
            return f"{node.op}({', '.join(texts[arg][0] for arg in node.args)})", _ATOM
        sign, strength = _INFIX[node.op]
        left = operand(node.args[0], strength + (strength in (_COMPARISON, _POWER)))
        return left + sign + operand(node.args[1], strength + 1), strength

    for node in graph.walk([expression], stop=names):
        text, strength = written(node)
        texts[node] = (text if node in names or len(text) <= _LONGEST else text[:_LONGEST] + "..."), strength
    return texts[expression][0]
