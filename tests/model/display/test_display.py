"""A model's diagram and its typeset equations."""

import re
from itertools import combinations

import matplotlib.pyplot as plt
import pytest

import mediaepi as me


def labels(ax):
    return [text.get_text() for text in ax.texts]


def test_every_state_has_a_box_and_no_labels_overlap(model):
    ax = model.plot()
    ax.figure.canvas.draw()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
    assert {state.partition("[")[0] for state in model.states} <= {"".join(x.split()) for x in labels(ax)}


def test_an_arrow_points_the_way_of_its_flow():
    ax = me.Model(flows={"onset": "E -> I: E"}).plot(plt.subplots()[1])
    places = {text.get_text(): text.get_position()[0] for text in ax.texts}
    tip, *base = ax.patches[-1].get_xy()[:3, 0]
    assert places["E"] < places["onset"] < max(base) < tip < places["I"]


def test_stages_groups_memory_and_events_are_shown(example):
    shown = "\n".join(labels(example("lockdown").plot()))
    for words in ("3 stages", "remembered", "by event", "child, adult, old", "> 1000, set closed = 1."):
        assert words in shown


def test_too_many_states_are_refused():
    with pytest.raises(me.ModelError, match="can show 40 states, but this model has 41"):
        me.Model({f"x{i}": "1" for i in range(41)}).plot()


def test_the_typeset_model_is_one_balanced_formula(model):
    tex = re.sub(r"\\[\\{}$]", "", model._repr_latex_())
    assert tex.count("$") == 2
    for opening, closing in (("{", "}"), (r"\\left\b", r"\\right\b"), (r"\\begin", r"\\end")):
        assert len(re.findall(opening, tex)) == len(re.findall(closing, tex))


@pytest.mark.parametrize(
    ("text", "tex"),
    [
        ("a - (b - x)", r"a - \left(b - x\right)"),
        ("-(a + b)*x", r"-\left(a + b\right) x"),
        ("-x^2 + (-x)^2", r"-x^{2} + \left(-x\right)^{2}"),
        ("(x^a)^b + x^a^b", r"\left(x^{a}\right)^{b} + x^{a^{b}}"),
        ("a/b*x", r"\frac{a}{b} x"),
        ("a/b/x", r"\frac{\frac{a}{b}}{x}"),
        ("2*3*beta_0", r"2 \cdot 3 \beta_{0}"),
        ("x(t - a) + x*(t - a)", r"x{\left(t - a\right)} + x \cdot \left(t - a\right)"),
        ("1.5e-5", r"1.5 \times 10^{-5}"),
        ("sum(N*(C @ N))*a", r"\left(\sum_{j} N_{j} \sum_{k} C_{j,k} N_{k}\right) a"),
        ("(N @ C)[old]", r"\sum_{j} N_{j} C_{j,{\rm old}}"),
    ],
)
def test_an_expression_keeps_its_meaning(text, tex):
    values = {"a": 1, "b": 2, "beta_0": 3, "N": [1, 2], "C": [[1, 2], [3, 4]]}
    assert rf"&= {tex} \\" in me.Model({"x": text}, values, groups=["young", "old"])._repr_latex_()


def test_the_names_of_groups_stay_text(example):
    tex = example("long names")._repr_latex_()
    assert not any(raw in tex for raw in ("$x^$", "<b>", "50%"))
    assert r"\text{50}\%\_{\backslash}" in tex


def test_a_large_model_is_typeset_in_short():
    tex = me.Model({f"x{i}": f"-x{i}" for i in range(500)})._repr_latex_()
    assert "and 460 more states" in tex
