"""What a paper's module writes to: it takes the figures and the claims of one run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from matplotlib.figure import Figure

from mediaepi import atomic
from mediaepi.papers.claims import Claim, matches_digits, with_more_digits

Size = TypeVar("Size")


@dataclass
class Study:
    out: Path
    quick: bool
    data: Path | None
    claims: list[Claim] = field(default_factory=list)
    figures: list[Path] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def size(self, full: Size, quick: Size) -> Size:
        return quick if self.quick else full

    @contextmanager
    def figure(self, name: str, title: str, rows: int = 1, columns: int = 1, **options: Any) -> Iterator[Any]:
        """Axes, as from `plt.subplots`, that are then saved as figure-NAME.png."""
        options.setdefault("figsize", (max(4.6 * columns, 7), 3.4 * rows + 0.8))
        canvas = Figure(figsize=options.pop("figsize"), layout="constrained")
        canvas.suptitle(title, wrap=True)
        yield canvas.subplots(rows, columns, **options)
        path = self.out / f"figure-{name}.png"
        with atomic.replacing(path) as file:
            canvas.savefig(file, format="png", dpi=self.size(150, 80))
        self.figures.append(path)

    def number(
        self, where: str, what: str, printed: str, ours: float, rtol: float | None = None, note: str = ""
    ) -> None:
        """A printed number. It agrees to its last digit or, if the paper says "about", within `rtol`."""
        if rtol is None:
            agrees = matches_digits(printed, ours)
        else:
            agrees = abs(ours - float(printed)) <= rtol * abs(float(printed))
            note = f"Compared within {100 * rtol:g}%. {note}".strip()
        self.statement(where, what, printed, with_more_digits(printed, ours), agrees, note)

    def statement(
        self, where: str, what: str, printed: str, ours: str, agrees: bool | np.bool_ | None, note: str = ""
    ) -> None:
        self.claims.append(Claim(where, what, printed, ours, None if agrees is None else bool(agrees), note))

    def needs_data(self, figure: str, description: str) -> None:
        self.left_out.append(f"Figure {figure} is left out. It needs --data FILE: {description}")
