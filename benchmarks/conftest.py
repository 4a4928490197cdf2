"""The `race` fixture: contestants timed side by side, and the figures that follow from their times.

    def test_something(race):
        times = race("saim, 1000 days", {"mediaepi": ours, "JiTCDDE": theirs}, rounds=5)
        assert np.allclose(times.results["mediaepi"], times.results["JiTCDDE"])
        race.figure("me.simulate ahead of JiTCDDE", times.ratio("JiTCDDE", "mediaepi"), "x", ">= 30")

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

    rounds: dict
    results: dict
    work: dict | None

    def __getitem__(self, name):
        return min(self.rounds[name])

    def ratio(self, name, other):
        """Best against best, for equal work."""
        return self[name] / self[other] * (self.work[other] / self.work[name] if self.work else 1)


class Referee:
    def __init__(self, benchmark, board):
        self._benchmark, self._board = benchmark, board

    def __call__(self, title, contestants, rounds=5, work=None):
        """Runs each function once a round, so that a slow spell of the machine hits all alike.

        `work` gives each contestant's number of path-steps. The table then shows nanoseconds for one.
        """
        times = Times({name: [] for name in contestants}, {}, work)

        def one_round():
            for name, run in contestants.items():
                began = time.perf_counter()
                times.results[name] = run()
                times.rounds[name].append(time.perf_counter() - began)

        if self._benchmark.stats is None:
            self._benchmark.pedantic(one_round, rounds=rounds)
        else:  # pytest-benchmark drives one race a test
            for _ in range(rounds):
                one_round()
        self._benchmark.extra_info[title] = best = {name: times[name] for name in contestants}
        self._board.races.append(Race(title, best, work))
        return times

    def figure(self, label, value, unit, target=None):
        """A line of the table. `target` is a comparison and a number, such as "<= 1.15"."""
        self._benchmark.extra_info[label] = float(value)
        self._board.figures.append(Figure(label, float(value), unit, target))

    def headline(self):
        """Gives the last race a chart of its own, with which docs/performance.md opens."""
        self._board.headline = self._board.races[-1]

    def picture(self, name, canvas):
        """A chart for the manual, which the benchmark has drawn itself."""
        self._board.pictures[name] = canvas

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
