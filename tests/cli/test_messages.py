"""Errors carry the arguments that they name as data. Python and the command each spell them."""

import ast
import pickle
import re
from pathlib import Path

import pytest

import mediaepi as me
from mediaepi.cli import parser
from mediaepi.cli.messages import Messages
from mediaepi.errors import Mention, Message, remedy

FIT = "fit sis.toml cases.csv --observe ill=I --free beta=0:3 --starts 1 --intervals none"
ROWS = "".join(f"2020-03-{day:02},{4 + day}\n" for day in range(1, 9))


def test_an_error_holds_the_argument_at_fault_through_its_wrappers_and_a_pickle(cli):
    Path("cases.csv").write_text(f"date,ill\n{ROWS}2020-02-30,1\n")
    with pytest.raises(ValueError, match=r"^cases.csv: line 10.*skip=\[10\]$") as caught:
        me.read_cases("cases.csv")
    parts = Message(pickle.loads(pickle.dumps(caught.value))).parts
    assert [(part.name, part.value) for part in parts if isinstance(part, Mention)] == [
        ("date_format", None),
        ("skip", [10]),
    ]


@pytest.mark.parametrize(
    ("value", "python", "command"),
    [
        (True, "skip=True", "--skip"),
        (False, "skip=False", "--no-skip"),
        ("-9", "skip='-9'", "--skip=-9"),
        ("$(a) b", "skip='$(a) b'", "--skip '$(a) b'"),
        ([1, 2], "skip=[1, 2]", "--skip 1 --skip 2"),
        (range(3, 8), "skip=range(3, 8)", "--skip 3-7"),
        ({"省": "{a}"}, "skip={'省': '{a}'}", "--skip '省={a}'"),
    ],
)
def test_the_two_spellings(value, python, command):
    messages, message = Messages(), remedy("{skip}", skip=value)
    assert message == messages.spelt(message) == python
    messages.flags = {"skip": "--skip"}
    assert messages.spelt(message) == command


@pytest.mark.parametrize(
    "text",
    [
        f"date,ill\n{ROWS}2020-02-30,1\n",
        f"date,ill\n{ROWS}2020-03-09,few\n",
        f"date,ill\n{ROWS}day,dead\n2020-03-01,0\n2020-03-02,1\n",
        f"date,sick\ndate,ill\n{ROWS}",
    ],
)
def test_the_remedy_that_is_printed_works_as_printed(cli, text):
    Path("cases.csv").write_text(text)
    flag = re.search(r"--(skip|missing) [^ ,]+", cli.mistake(FIT))[0]
    assert "ill: 8 values" in cli(f"{FIT} {flag}")


def test_a_row_before_the_start_names_both_flags(cli):
    Path("cases.csv").write_text(f"date,ill\n{ROWS}")
    assert cli.mistake(f"{FIT} --start 2020-03-04").endswith("drop it with --since, or move --start")


def test_the_text_of_a_user_is_never_taken_for_an_argument(cli):
    Path("my year= file.csv").write_text("date,ill\n")
    assert "my year= file.csv: " in cli.mistake(FIT.replace("cases.csv", "'my year= file.csv'"))
    Path("seeds.toml").write_text("equations = {seed = true}")
    assert " of seed must be" in cli.mistake("ensemble seeds.toml --paths 1 --t-end 1 --dt 1")


def test_warnings_are_spelt_as_flags_and_kept_as_plain_text(cli):
    cli("ensemble lag.toml --paths 999 --t-end 1 --dt 0.1 --seed 1 --density x --out run.nc")
    assert re.search("set --after to .* pass --no-stationary if", cli.err)
    with pytest.warns(RuntimeWarning, match="set `after` to .* pass stationary=False if"):
        ens = me.ensemble(me.load("lag.toml"), 999, 1, 0.1, seed=1, record={"density": me.Density("x")})
    assert ens.warnings == me.open("run.nc").warnings
    assert type(ens.warnings[0]) is str


def test_no_message_spells_by_hand_an_argument_that_has_a_flag():
    names = "|".join({name for command in parser.build()[1].values() for name in parser.flags_of(command)})
    by_hand, found = re.compile(rf"(?<![\w.:-])({names})=(?!\)}})"), []
    for path in Path(me.__file__).parent.rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        texts = [node.value for node in nodes if isinstance(node, ast.Constant) and node not in docstrings]
        if "cli" not in path.parts:
            found += [(path.name, text) for text in texts if isinstance(text, str) and by_hand.search(text)]
    assert found == []
