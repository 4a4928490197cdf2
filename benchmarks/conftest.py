"""The `race` fixture: contestants timed side by side, and the figures that follow from their times.

    def test_something(race):
        times = race("saim, 1000 days", {"mediaepi": ours, "JiTCDDE": theirs}, rounds=5)
        assert np.allclose(times.results["mediaepi"], times.results["JiTCDDE"])
        race.figure("me.simulate ahead of JiTCDDE", times["JiTCDDE"] / times["mediaepi"], "x", target=">= 30")

A benchmark fails when its contestants disagree. Times are noisy, so a missed target is only marked.
"""

import time
from dataclasses import dataclass
from pathlib import Path

import pytest
from scoreboard import Curve, Figure, Race, Scoreboard

OUT = Path("build/benchmarks")
BOARD = pytest.StashKey[Scoreboard]()


@dataclass(frozen=True)
class Times:
    """`times[name]` is the best time of a contestant, in seconds."""

    best: dict
    results: dict

    def __getitem__(self, name):
        return self.best[name]


class Referee:
    def __init__(self, benchmark, board):
        self._benchmark, self._board = benchmark, board

    def __call__(self, title, contestants, rounds=5, work=None):
        """Runs each function once a round, so that a slow spell of the machine hits all alike.

        `work` gives each contestant's number of path-steps. The table then shows nanoseconds for one.
        """
        times = Times(dict.fromkeys(contestants, float("inf")), {})

        def one_round():
            for name, run in contestants.items():
                began = time.perf_counter()
                times.results[name] = run()
                times.best[name] = min(times.best[name], time.perf_counter() - began)

        if self._benchmark.stats is None:
            self._benchmark.pedantic(one_round, rounds=rounds)
        else:  # pytest-benchmark drives one race a test
            for _ in range(rounds):
                one_round()
        self._benchmark.extra_info[title] = times.best
        self._board.races.append(Race(title, times.best, work))
        return times

    def figure(self, label, value, unit, target=None):
        """A line of the table. `target` is a comparison and a number, such as "<= 1.15"."""
        self._benchmark.extra_info[label] = float(value)
        self._board.figures.append(Figure(label, float(value), unit, target))

    def curve(self, title, name, seconds, errors):
        """A line in the chart of error against time that has this title."""
        self._board.curves.append(Curve(title, name, list(seconds), list(errors)))


@pytest.fixture
def race(benchmark, pytestconfig):
    yield Referee(benchmark, pytestconfig.stash[BOARD])
    benchmark.skipped = benchmark.stats is None  # a test may measure without a race


def pytest_configure(config):
    config.stash[BOARD] = Scoreboard()


def pytest_terminal_summary(terminalreporter, config):
    board = config.stash[BOARD]
    if board.races or board.figures:
        terminalreporter.section("side by side")
        terminalreporter.write_line(board.table())
        for path in board.write(config.rootpath / OUT):
            terminalreporter.write_line(f"wrote {path}")
