import json
import shlex
from pathlib import Path

import pytest

from mediaepi.cli import main

FILES = {
    # x' = -b x(t - tau) is a polynomial on each delay interval, and loses stability at b tau = pi/2.
    "lag.toml": """
        noise = ["xi"]
        signed = ["x"]
        parameters = {b = 1, tau = 1, sigma = 1}
        equations = {x = "-b*x(t - tau) + sigma*xi"}
        initial = {x = 1}
    """,
    "sis.toml": """
        parameters = {beta = 0.6, gamma = 0.2, N = 1000}
        equations = {I = "beta*I*(1 - I/N) - gamma*I"}
        infections = {I = "beta*I*(1 - I/N)"}
        initial = {I = 5}
    """,
}


class Command:
    """Runs command lines in this process."""

    def __init__(self, capsys):
        self._capsys = capsys

    def run(self, line):
        status = main(shlex.split(line))
        out, self.err = self._capsys.readouterr()
        return status, out

    def __call__(self, line):
        status, out = self.run(line)
        assert status == 0, self.err
        return out

    def json(self, line):
        return json.loads(self(f"{line} --json"), parse_constant=lambda word: pytest.fail(f"{word} in JSON"))

    def mistake(self, line):
        assert self.run(line) == (2, "")
        (message,) = self.err.splitlines()
        assert message.startswith("mediaepi: error: ")
        return message


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command, in a folder that holds `FILES`."""
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)
    return Command(capsys)


@pytest.fixture
def figures(monkeypatch):
    """The figures that get saved."""
    from matplotlib.figure import Figure

    saved, savefig = [], Figure.savefig

    def keeping(figure, *args, **keywords):
        saved.append(figure)
        savefig(figure, *args, **keywords | {"dpi": 40})

    monkeypatch.setattr(Figure, "savefig", keeping)
    return saved
