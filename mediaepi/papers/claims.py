"""A paper's claims beside our values, and their table."""

from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal


@dataclass(frozen=True)
class Claim:
    """One statement of a paper.

    Attributes:
        where: Its place in the paper.
        what: The quantity or statement.
        printed: What the paper prints.
        ours: What this run found.
        agrees: Whether they agree; None where the paper prints nothing to compare.
        note: The criterion, or the reason for a difference.
    """

    where: str
    what: str
    printed: str
    ours: str
    agrees: bool | None
    note: str = ""

    @property
    def verdict(self) -> str:
        """`agrees` as a word."""
        return {True: "yes", False: "no", None: "-"}[self.agrees]


def matches_digits(printed: str, value: float) -> bool:
    """Within one unit of the last printed digit, since authors both round and cut."""
    exponent = Decimal(printed).as_tuple().exponent
    assert isinstance(exponent, int)
    return abs(value - float(printed)) < 10.0**exponent


def with_more_digits(printed: str, value: float) -> str:
    """`value` with two more digits than the paper gives, so that a reader sees how near it is."""
    digits = max(len(Decimal(printed).as_tuple().digits) + 2, len(f"{abs(value):.0f}"))
    return f"{value:.{min(digits, 10)}g}"


def markdown_table(claims: Sequence[Claim]) -> str:
    rows = [
        ("Where", "Claim", "Printed", "Ours", "Agrees", "Note"),
        ("---",) * 6,
        *((c.where, c.what, c.printed, c.ours, c.verdict, c.note) for c in claims),
    ]
    escaped = ([cell.replace("|", r"\|").replace("*", r"\*") for cell in row] for row in rows)
    return "\n".join(f"| {' | '.join(row)} |" for row in escaped)
