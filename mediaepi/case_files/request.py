"""What the caller of `read_cases` has said of a file, and what is to be said in return."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from mediaepi.errors import Message, invalid, listed, remedy

_CHOICES: dict[str, tuple[object, ...]] = {
    "repeated": ("sum", "first", "last", "count"),
    "dayfirst": (True, False),
    "weeks": ("iso", "mmwr"),
    "decimal": (".", ","),
}


@dataclass(frozen=True, kw_only=True)
class Request:
    """The arguments of `read_cases`. `notes` gathers the warnings."""

    where: Mapping[str, list[object]]
    columns: list[object] | None
    repeated: str | None
    date: str | None
    dayfirst: bool | None
    date_format: str | None
    year: int | None
    weeks: str | None
    decimal: str | None
    missing: list[str]
    skip: set[int]
    sheet: str | None
    separator: str | None
    encoding: str | None
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise invalid(name, f"be one of {listed(list(map(repr, choices)))}", getattr(self, name))
        # strptime would put the dates in 1900, which has no 29 February.
        has_year = isinstance(self.date_format, str) and re.search("%[YyGcx]", self.date_format)
        if self.date_format is not None and (self.year or not has_year):
            fault = Message(invalid("date_format", "have a year, as '%d.%m.%Y' has", self.date_format))
            raise ValueError(fault + remedy("; for dates without one, pass {year} alone"))

    @property
    def is_line_list(self) -> bool:
        return self.repeated == "count"
