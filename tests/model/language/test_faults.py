"""A fault in flows, stages, groups, memory or events names its key."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mediaepi as me

KEYS = {
    "groups": ["child", "adult"],
    "parameters": {"a": 0.5, "N": [1, 2], "C": [[1, 2], [3, 4]]},
    "flows": {"onset": "E -> I: a*N*E"},
    "equations": {"x": "1"},
    "noise": ["xi"],
}


def model_with(key, value):
    return me.Model(**KEYS | {key: KEYS.get(key, {}) | value if isinstance(value, dict) else value})


def event(**keys):
    return "events", {"kick": {"set": {"x": 1}, **keys}}


@pytest.mark.parametrize(
    ("key", "value", "message"),
    [
        ("parameters", {"N": [1, 2, 3]}, "parameter N has 3 entries, but there are 2 groups"),
        ("parameters", {"C": [[1, 2], [3]]}, "row adult of parameter C has 1 entr"),
        ("parameters", {"C": [[1, 2], 3]}, "parameter C has a list where one number"),
        ("parameters", {"C": np.ones((2, 2, 2))}, "parameter C has a list where one number"),
        ("parameters", {"N": [1, np.nan]}, r"parameter N\[adult\]: .*finite"),
        ("initial", {"E": [1]}, "initial: E has 1 entr"),
        ("initial", {"E[adlt]": 1}, "initial: .*adult"),
        ("initial", {"E": "I + 1"}, "initial value of E .*neither states nor t"),
        ("initial", {"E": "1/(a - 0.5)"}, "initial value of E.*finite"),
        ("groups", (), "parameter N is a list, so the model needs `groups`"),
        ("groups", ["a", "a"], "a is declared twice"),
        ("groups", ["a", "b[1]"], r"groups: 'b\[1\]' is not a name"),
        ("groups", 10**9, "groups: .*2,?000"),
        ("groups", "ab", "groups must be a count or a list"),
        ("flows", {"f": "E -> I a*E"}, "flow f: .*lacks the colon"),
        ("flows", {"f": "a*E"}, "flow f: .*a state and an arrow"),
        ("flows", {"f": "->: 1"}, "flow f: it names no state"),
        ("flows", {"f": "E -> E: 1"}, "flow f: it leads from E to itself"),
        ("flows", {"f": "E -> I -> R: 1"}, "flow f: "),
        ("flows", {"f": "E -> I: b*E"}, "flow f: unknown name 'b'"),
        ("flows", {"f": "E -> I:"}, "flow f: .*empty"),
        ("flows", {"f": "E[adlt] -> I[adult]: 1"}, "flow f: unknown group 'adlt'; did you mean 'adult'"),
        ("flows", {"f": "E[child] -> E[adult]: E"}, "flow f: this is per group"),
        ("flows", {"f": "E[child] -> I: 1"}, "flow f: I is per group, so name its entry"),
        ("flows", {"f": "E -> I: C*E"}, "flow f: this is a matrix"),
        ("flows", {"f": "x -> I: 1"}, "x has an equation and also the flow f"),
        ("flows", {"a": "E -> I: 1"}, "a is declared twice"),
        ("flows", {"f": "E -> I: g", "g": "I -> E: f"}, "in a circle"),
        ("stages", {"F": 2}, "stages: unknown state 'F'"),
        ("stages", {"E": 2.5}, "stages: E must be a whole number"),
        ("stages", {"E": 0}, "stages: E must"),
        ("stages", {"E": 10**9}, "stages: E must .*200"),
        ("stages", {"I": 2}, "stages: no flow leads from I to another state"),
        ("equations", {"x": "I[adlt]"}, "equation for x: unknown group 'adlt'; did you mean 'adult'"),
        ("equations", {"x": "a[child]"}, "equation for x: .*no entry 'child' of a"),
        ("equations", {"x": "a @ I"}, "equation for x: .*@"),
        ("equations", {"x": "E*C @ I"}, "equation for x: .*can be read in two ways"),
        ("equations", {"x": "t % 7"}, r"equation for x: .*write mod\(x, y\)"),
        ("equations", {"x": "erlang(x, 3)"}, "equation for x: erlang takes 3"),
        ("equations", {"x": "erlang(x, 3, a)"}, "equation for x: the shape of erlang"),
        ("equations", {"x": "erlang(x, 3, 1e9)"}, "equation for x: .*limit of 200"),
        ("equations", {"x": "erlang(x, x, 2)"}, "equation for x: the mean of .*expression of parameters"),
        ("equations", {"x": "erlang(x, -a, 2)"}, r"mean of erlang\(x, -a, 2\), from a, is -0.5"),
        ("equations", {"x": "window(x, 7, 0)"}, r"second age of window\(x, 7, 0\) less its first is -7"),
        ("equations", {"x": "window(x, -1, 2)"}, r"window\(x, -1, 2\)|future"),
        ("equations", {"x": "erlnag(x, 3, 2)"}, "did you mean 'erlang'"),
        (*event(at=1, set={"a": 2}), "event kick, which sets a: a is a parameter; make it a state"),
        (*event(at=1, set={"y": 2}), "event kick, which sets y: unknown state 'y'"),
        (*event(at=1, set={"x": "N"}), "event kick, which sets x: this is per group"),
        (*event(at=1, set={"x": "xi"}), "event kick, which sets x: xi is a white noise"),
        (*event(), "event kick: it needs exactly one of"),
        (*event(at=1, every=2), "event kick: it needs exactly one of"),
        (*event(evry=2), "event kick: unknown key 'evry'; did you mean 'every'"),
        (*event(at=[]), "event kick: at needs at least one time"),
        (*event(at=1, first=2), "event kick: first goes with every"),
        (*event(at=-1), "a time of the event kick is -1"),
        (*event(at="x"), "a time of the event kick must be a number or an expression of parameters"),
        (*event(every="a - 0.5"), "the period of the event kick, from a, is 0"),
        (*event(when="x == 5"), "event kick: == holds only for an instant"),
        ("events", {"kick": "x > 1"}, "event kick: it must be a table"),
        ("events", {f"e{i}": {"at": i, "set": {"x": 1}} for i in range(1001)}, "1,001 events"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_fault_names_its_key(key, value, message):
    with pytest.raises(me.ModelError, match=message):
        model_with(key, value)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"groups": 500, "stages": {"E": 200}}, "100,500 states"),
        ({"groups": 500, "definitions": {"m": "erlang(E, 1, 200)"}}, "definition of m: .*states"),
    ],
)
def test_what_expands_past_a_limit_is_refused(keys, message):
    with pytest.raises(me.ModelError, match=f"{message} is more than the limit of 2,000"):
        me.Model(flows={"onset": "E -> I: E"}, initial={"E[0]": 1}, **keys)


def test_a_rate_that_empties_stages_must_vanish_with_them():
    with pytest.raises(me.ModelError, match=r"flow onset: .*must vanish when the source is empty"):
        me.Model(flows={"onset": "E -> I: 3"}, stages={"E": 2})


def test_stages_cannot_share_demographic_noise():
    with pytest.raises(me.ModelError, match=r"flow onset: .*give each flow a noise of its own"):
        me.Model(flows={"onset": "E -> I: E/4 + sqrt(E/4)*xi"}, stages={"E": 2}, noise=["xi"])


PIECES = [
    *"ExaNCt+-*/@(),<>:[]12 ",
    "->",
    "[child]",
    "[adult, child]",
    "onset",
    "xi",
    "E(t - a)",
    "pi",
    "[1, 2]",
]
PIECES += [f"{word}(" for word in ("sum", "erlang", "window", "total", "steps", "mod", "floor", "where")]
LEAVES = st.sampled_from([*"ExaNCt012", "onset", "xi", "E[child]"])
FORMS = ["({} @ {})", "{}*{}", "{}/{} - {}", "sum({})", "{}[adult]", "{}(t - {})", "total({})", "{} > {}"]
FORMS += ["erlang({}, {}, 2)", "window({}, {}, {})", "mod({}, {})", "steps(t, [0, {}], [{}, {}])"]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.recursive(
    LEAVES, lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts, parts), max_leaves=6
)
PLACES = [
    lambda text: ("equations", {"x": text}),
    lambda text: ("flows", {"f": text}),
    lambda text: ("flows", {"f": f"E -> I: {text}"}),
    lambda text: ("initial", {"E": text}),
    lambda text: ("infections", {"E": text}),
    lambda text: event(at=1, set={"E": text}),
    *(lambda text, key=key: event(**{key: text}) for key in ("at", "every", "when", "rate")),
]


@settings(derandomize=True, max_examples=800, deadline=None, database=None)
@given(st.sampled_from(PLACES), TEXTS)
def test_any_text_in_any_key_gives_a_model_or_a_model_error(place, text):
    try:
        model = model_with(*place(text))
    except me.ModelError as error:
        assert "\n" not in str(error)  # noqa: PT017
    else:
        assert me.Model(**model.to_dict()) == model
