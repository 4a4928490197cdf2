"""What the benchmarks found, as a Markdown table and as charts."""

import math
import operator
from dataclasses import dataclass, field
from typing import NamedTuple

COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


class Race(NamedTuple):
    title: str
    seconds: dict
    work: dict | None

    @property
    def unit(self):
        return "ns a path and step" if self.work else "ms"

    @property
    def values(self):
        return {
            name: seconds * (1e9 / self.work[name] if self.work else 1e3)
            for name, seconds in self.seconds.items()
        }


class Figure(NamedTuple):
    label: str
    value: float
    unit: str
    target: str | None

    @property
    def verdict(self):
        if self.target is None:
            return ""
        comparison, limit = self.target.split()[:2]
        return "met" if COMPARISONS[comparison](self.value, float(limit)) else "MISSED"


class Curve(NamedTuple):
    title: str
    name: str
    seconds: list
    errors: list


def _short(value):
    return f"{value:.0f}" if 1000 <= abs(value) < 1e7 else f"{value:.3g}"


def _markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _panels(count, height):
    from matplotlib.figure import Figure as Canvas

    columns = min(count, 2)
    rows = math.ceil(count / columns)
    canvas = Canvas(figsize=(6.5 * columns, height * rows), layout="constrained")
    return canvas, [canvas.add_subplot(rows, columns, i + 1) for i in range(count)]


def _bars(races):
    if not races:
        return None
    canvas, panels = _panels(len(races), 2.8)
    for ax, race in zip(panels, races, strict=True):
        values = race.values
        colours = ["C1" if "mediaepi" in name else "C0" for name in values]
        bars = ax.barh(list(values), list(values.values()), color=colours)
        size = "medium" if len(values) < 10 else "xx-small"
        ax.bar_label(bars, [_short(value) for value in values.values()], padding=3, fontsize=size)
        ax.set(xlabel=f"{race.unit} (less is faster)", xlim=(0, 1.15 * max(values.values())))
        ax.set_title(race.title, fontsize="medium")
        ax.tick_params(axis="y", labelsize=size)
        ax.invert_yaxis()
    return canvas


@dataclass
class Scoreboard:
    races: list = field(default_factory=list)
    figures: list = field(default_factory=list)
    curves: list = field(default_factory=list)
    pictures: dict = field(default_factory=dict)
    headline: Race | None = None

    def table(self):
        from mediaepi.simulation.ensembles.result import versions

        times = [
            [race.title if index == 0 else "", name, f"{_short(value)} {race.unit}"]
            for race in self.races
            for index, (name, value) in enumerate(race.values.items())
        ]
        figures = [[f.label, f"{_short(f.value)} {f.unit}", f.target or "", f.verdict] for f in self.figures]
        return "\n\n".join(
            [
                ", ".join(f"{name} {version}" for name, version in versions().items()),
                _markdown(["Race", "Contestant", "Best time"], times),
                _markdown(["Figure", "Measured", "Target", ""], figures),
            ]
        )

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "table.md").write_text(self.table() + "\n", encoding="utf-8")
        charts = {
            "races.png": _bars([race for race in self.races if len(race.seconds) > 1]),
            "error-against-time.png": self._curves(),
            **self.pictures,
        }
        charts["performance.png"] = self.headline and _bars([self.headline])
        charts = {name: chart for name, chart in charts.items() if chart}
        for name, chart in charts.items():
            chart.savefig(folder / name, dpi=110)
        return [folder / name for name in ("table.md", *charts)]

    def _curves(self):
        titles = list(dict.fromkeys(curve.title for curve in self.curves))
        if not titles:
            return None
        canvas, panels = _panels(len(titles), 4)
        for curve in self.curves:
            ax = panels[titles.index(curve.title)]
            ax.loglog(curve.seconds, curve.errors, "o-", label=curve.name)
            ax.set(title=curve.title, xlabel="seconds", ylabel="relative error")
            ax.tick_params(which="minor", labelbottom=False)
            ax.legend()
        return canvas
