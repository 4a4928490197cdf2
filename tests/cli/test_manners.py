"""Mistakes, help, files, pipes and signals."""

import os
import re
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import processes
import pytest

import mediaepi as me
from mediaepi.cli import parser

ENSEMBLE = "ensemble lag.toml --paths 4 --t-end 1 --dt 0.1"
MANUAL = Path(__file__).parents[2] / "docs" / "command-line.md"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "start with a command: models, analyse"),
        ("analyze seaqvr", "did you mean 'analyse'"),
        ("analyse", "required: MODEL"),
        ("analyse seaqrv", "did you mean 'seaqvr'"),
        ("analyse lag", "did you mean 'lag.toml'"),
        ("analyse missing.toml", "no model file"),
        ("analyse .", "cannot read"),
        ("analyse seaqvr --jsno", "did you mean '--json'"),
        ("analyse seaqvr tau=15", "--set"),
        ("analyse seaqvr --set tau", "expected NAME=VALUE"),
        ("analyse seaqvr --set tua=15", "did you mean 'tau'"),
        ("analyse seaqvr --set tau=1,5", "expected a finite number"),
        ("analyse seaqvr --set tau=nan", "expected a finite number"),
        ("analyse seaqvr --set tau=15,k=1", "repeat the flag"),
        ("analyse seaqvr --set tau=-1", "outside its bounds"),
        ("analyse seaqvr --set 'ta\nu=1'", r"'ta\nu'"),
        ("analyse seaqvr --delay k", "unknown delay"),
        ("analyse seaqvr --up-to 0", "--up-to must be positive"),
        ("analyse seaqvr --r0-at tau=1", "unknown state"),
        ("models --set tau=1", "needs the name of a model"),
        ("simulate lag.toml", "required: --t-end"),
        ("simulate lag.toml --t-end 0", "--t-end must be positive"),
        ("simulate lag.toml --t-end 1 --every 1e-9", "rows"),
        ("simulate lag.toml --t-end 1 --show X", "did you mean 'x'"),
        ("simulate lag.toml --t-end 1 --out a.png", "does not belong"),
        ("simulate lag.toml --t-end 1 --history 2", "no equilibrium 2"),
        ("simulate sis.toml --t-end 1 --history endemic --set beta=0.1", "no endemic equilibrium"),
        ("ensemble seaqvr --paths 4 --t-end 0 --dt 0.1", "--t-end must be positive"),
        (f"{ENSEMBLE} --paths 2.5", "whole number"),
        (f"{ENSEMBLE} --method rk4", "euler, heun"),
        (f"{ENSEMBLE} --keep-paths 0", "--keep-paths must be at least 1"),
        (f"{ENSEMBLE} --bins 9", "--bins has no effect without --density"),
        (f"{ENSEMBLE} --threshold x", "in quotes"),
        (f"{ENSEMBLE} --out a.csv", "NetCDF"),
        ("plot lag.toml --out a.png", "--t-end"),
        ("plot lag.toml --t-end 1 --out a.doc", ".png"),
        ("plot missing.nc --out a.png", "no result file"),
        ("fit sis.toml missing.csv --observe a=I --free beta=0:1", "missing.csv"),
        ("fit sis.toml missing.csv --observe a=I --free beta=0,1", "LOW:HIGH"),
        ("reproduce hou --out folder", "hou2023"),
        ("reproduce wang2015 --out lag.toml", "cannot make the folder"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_file(cli, line, message):
    assert message in cli.mistake(line)
    assert sorted(os.listdir()) == ["lag.toml", "sis.toml"]


@pytest.mark.parametrize(
    "line",
    [
        "simulate lag.toml --t-end 1 --out no/a.csv",
        "simulate lag.toml --t-end 1 --plot no/a.png",
        "plot lag.toml --t-end 1 --out no/a.png",
        f"{ENSEMBLE} --out no/a.nc",
        f"{ENSEMBLE} --checkpoint no/a",
        f"{ENSEMBLE} --checkpoint a.nc --out ./a.nc",
    ],
)
def test_an_unwritable_output_is_reported_before_the_run(cli, monkeypatch, line):
    for call in ("simulate", "ensemble"):
        monkeypatch.setattr(me, call, lambda *args, **keywords: pytest.fail("it ran"))
    assert "cannot write" in cli.mistake(line)


@pytest.mark.parametrize("output", ["./lag.toml", "symbolic", "hard"])
@pytest.mark.parametrize(
    "line", ["models lag.toml --out", "simulate lag.toml --t-end 1 --out", f"{ENSEMBLE} --checkpoint"]
)
def test_an_input_is_never_overwritten(cli, line, output):
    os.symlink("lag.toml", "symbolic")
    os.link("lag.toml", "hard")
    before = Path("lag.toml").read_bytes()
    assert "also an input" in cli.mistake(f"{line} {output}")
    assert Path("lag.toml").read_bytes() == before


def test_a_failed_run_keeps_the_earlier_output(cli):
    Path("burst.toml").write_text('equations = {x = "x*x"}\ninitial = {x = 1}')
    Path("run.csv").write_text("earlier")
    assert "blows up" in cli.mistake("simulate burst.toml --t-end 2 --out run.csv")
    assert Path("run.csv").read_text() == "earlier"


@pytest.mark.parametrize("name", parser.build()[1])
def test_examples_in_the_help_parse_and_the_manual_names_every_flag(cli, name):
    text = cli(f"{name} --help")
    examples = text.partition("examples:\n")[2].splitlines()
    assert examples
    for example in examples:
        assert parser.parse(shlex.split(example)[1:]).run.__module__.endswith(name)
    flag = re.compile(r"--[a-z][a-z0-9-]*")
    assert set(flag.findall(text)) <= set(flag.findall(MANUAL.read_text(encoding="utf-8")))


def test_the_commands_in_the_manual_parse():
    text = MANUAL.read_text(encoding="utf-8").replace("\\\n", "")
    lines = re.findall(r"^\$ (?:mpiexec -n \d+ )?mediaepi (.*)", text, re.MULTILINE)
    assert {parser.parse(shlex.split(line)).run.__module__.rpartition(".")[2] for line in lines} == set(
        parser.build()[1]
    )


def test_help_imports_nothing_heavy():
    code = "import sys; from mediaepi.cli import main; main(['fit', '--help']); print(*sys.modules)"
    imported = set(processes.output_of(processes.start(code)).splitlines()[-1].split())
    assert "mediaepi.cli.fit" in imported
    assert not imported & {"numpy", "scipy", "numba", "sympy", "pandas", "matplotlib", "xarray"}


def started(line):
    return subprocess.Popen(
        [sys.executable, "-m", "mediaepi", *shlex.split(line)],
        text=True,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    )


def test_a_closed_pipe_ends_quietly(cli):
    with started("simulate sis.toml --t-end 10 --every 1e-4") as process:
        assert process.stdout.readline() == "t,I\n"
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == ("", 141)


def test_ctrl_c_ends_quietly_and_leaves_the_checkpoint(cli):
    process = started(
        "ensemble lag.toml --paths 64 --t-end 1e8 --dt 0.1 --threads 1 --checkpoint kept --out a.nc"
    )
    try:
        processes.wait_until(lambda: Path("kept").exists() or process.poll() is not None)
    finally:
        process.send_signal(signal.SIGINT)
        done = processes.finish(process)
    assert (done.returncode, done.stdout, done.stderr) == (130, "", "")
    assert sorted(os.listdir()) == ["kept", "lag.toml", "sis.toml"]


def test_ctrl_c_does_not_wait_for_a_busy_thread():
    code = """
import signal, sys, threading
from mediaepi.cli import main, models

def run(args, messages):
    threading.Thread(target=threading.Event().wait).start()
    signal.raise_signal(signal.SIGINT)

models.run = run
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.exit(main())
"""
    done = processes.finish(processes.start(code, "models"))
    assert (done.returncode, done.stderr) == (130, "")
