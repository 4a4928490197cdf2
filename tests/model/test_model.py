"""Models as objects and as files."""

import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mediaepi as me

TEXT = """\
title = "Décès"
noise = ["xi"]
[parameters]
"β" = "1/4"   # transmission
tau = 2
[bounds]
"β" = [0, "2/3"]
tau = [0, inf]
[equations]
S = "-β*S*I(t - tau)"
I = '''β*S*I(t - tau)
       - I*(1 + xi)'''
[initial]
S = 1
"""


def written(tmp_path, content):
    path = tmp_path / "mine.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def test_a_file(tmp_path):
    model = me.load(written(tmp_path, TEXT))
    assert (model.name, model.title, model.states, model.noise) == ("mine", "Décès", ("S", "I"), ("xi",))
    assert model.parameters == {"β": 0.25, "tau": 2}
    assert model.initial == {"S": 1, "I": 0}
    assert model.bounds == {"β": (0, 2 / 3), "tau": (0, float("inf"))}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_marks_and_line_ends_change_nothing(tmp_path, encoding, newline):
    plain = me.load(written(tmp_path, TEXT))
    assert me.load(written(tmp_path, TEXT.replace("\n", newline).encode(encoding))) == plain


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('title = "Décès"'.encode("cp1252"), "line 1 is not valid Unicode.*UTF-8"),
        (TEXT.replace('"β" = "1/4"', 'β = "1/4"'), 'needs quotes, "β"'),
        (TEXT.replace('"1/4"', "1/4"), "line 4.*an expression needs quotes"),
        (TEXT.replace("tau = 2", "tau = 2,5"), "decimal point"),
        (TEXT.replace("tau = 2", "tau = −2"), "minus sign as -"),
        (TEXT.replace("tau = 2", "tau ＝ 2"), "full-width ＝ by a plain ="),
        (TEXT.replace("tau = 2", "\xa0\xa0tau = 2"), "no-break space"),
        (f"```toml\n{TEXT}```\n", "line 1.*delete the code fence"),
        (TEXT.replace("[initial]", "[initials]"), "did you mean 'initial'"),
        (TEXT + 'signed = ["S"]', "signed stands under .initial.; move it above"),
        (TEXT + 'calculus = "ito"', "calculus stands under"),
        (TEXT + "self = 1", "unknown state 'self'"),
        ("self = 1\n" + TEXT, "unknown key 'self'"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("a = " + "9" * 5000, "mine.toml"),
        ("", "needs .equations."),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_faulty_file_names_the_cause(tmp_path, content, message):
    with pytest.raises(me.ModelError, match=message):
        me.load(written(tmp_path, content))


def test_a_source_that_is_not_there(tmp_path):
    for source, message in [
        ("seaqv", "did you mean 'seaqvr'"),
        ("a.toml", "no model file"),
        (tmp_path, "cannot read"),
        (3, "name or a path"),
    ]:
        with pytest.raises(me.ModelError, match=message):
            me.load(source)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"parameters": {"x": 1}}, "x is declared twice"),
        ({"parameters": {"t": 1}}, "part of the expression language"),
        ({"parameters": {"a b": 1}}, "not a name"),
        ({"parameters": {"a": True}}, "parameter a: .*must be a number"),
        ({"parameters": {"a": float("nan")}}, "parameter a: .*finite"),
        ({"parameters": {"a": 10**400}}, "parameter a: .*finite"),
        ({"parameters": {"a": 1, "b": "2*a"}}, r"uses the name 'a'; move it to \[definitions\]"),
        ({"parameters": {"a": 2}, "bounds": {"a": [0, 1]}}, r"a = 2 is outside its bounds \[0, 1\]"),
        ({"parameters": {"a": 2}, "bounds": {"a": [3, 1]}}, "above the upper"),
        ({"initial": {"x": -1}}, "signed"),
        ({"definitions": {"p": "q", "q": "p"}}, "circle"),
        ({"infections": {"X": "1"}}, "infections: unknown state 'X'"),
        ({"calculus": "stratonovic"}, "did you mean 'stratonovich'"),
        ({"noise": "xi"}, "list of names"),
        ({"parameter": {}}, "did you mean 'parameters'"),
        ({"equations": {"x": "x(t - a)"}, "parameters": {"a": -1}}, "delay of x, from a, is -1"),
        ({"equations": {"x": "interp(t, [a, 1], [0, 1])"}, "parameters": {"a": 2}}, "must increase"),
        ({"equations": {f"x{i}": "1" for i in range(2001)}}, "2,001 states is more than the limit of 2,000"),
    ],
)
def test_faulty_keys_name_the_cause(keys, message):
    with pytest.raises(me.ModelError, match=message):
        me.Model(**{"equations": {"x": "1"}} | keys)


_names = st.sampled_from(["x", "a", "t", "", "noise"])
_values = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | _names,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_names, inner, max_size=2),
    max_leaves=4,
)


@settings(derandomize=True, max_examples=300, deadline=None, database=None)
@given(st.dictionaries(st.sampled_from(list(me.load("saim").to_dict())), _values, max_size=2))
def test_any_keys_give_a_model_or_a_model_error(keys):
    try:
        model = me.Model(**{"equations": {"x": "1"}} | keys)
    except me.ModelError:
        return
    assert me.Model(**model.to_dict()) == model


def test_replace_makes_a_checked_copy():
    model = me.load("seaqvr")
    changed = model.replace(tau=15, gamma="1/7", E=5)
    assert (changed.parameters["tau"], changed.parameters["gamma"], changed.initial["E"]) == (15, 1 / 7, 5)
    assert model == me.load("seaqvr") != changed
    with pytest.raises(me.ModelError, match="did you mean 'tau'"):
        model.replace(tua=1)
    with pytest.raises(me.ModelError, match=r"k = 0\.64 is outside its bounds"):
        model.replace(k=0.64)
    with pytest.raises(AttributeError, match="replace"):
        model.name = "other"
    with pytest.raises(TypeError):
        model.parameters["tau"] = 1


def test_the_catalogue_has_nine_bounded_models_that_pickle():
    assert len(me.catalogue()) == 9
    for model in map(me.load, me.catalogue()):
        assert set(model.bounds) == set(model.parameters)
        copy = pickle.loads(pickle.dumps(model))
        assert (copy, hash(copy)) == (model, hash(model))
