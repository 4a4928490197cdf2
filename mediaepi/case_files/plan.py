"""Which columns of a large file pandas may parse as numbers, judging by a sample of its rows."""

import math
import re
from dataclasses import dataclass, field
from itertools import filterfalse

from mediaepi.case_files.cells import LINE_END, Row
from mediaepi.case_files.layout import Layout
from mediaepi.case_files.request import Request
from mediaepi.case_files.spelling import numerals, words

_MANY = 200  # distinct cells in a sample
_PLAIN = re.compile(r"[+-]?(?!0\d)\d+(?:[.,]\d+(?:[eE][+-]?\d+)?)?")


@dataclass
class Plan:
    """Texts as categories lose nothing, but are slow if they seldom repeat. These columns are read otherwise.

    Attributes:
        gaps: For each column of plain numbers, the cells that are none, also those of headers and footnotes.
        fractional: Those of them that have proven `decimal`. In the others, a late 1.234 would be open.
        texts: The columns of names, identifiers or time stamps.
    """

    decimal: str
    gaps: dict[str, set[str]] = field(default_factory=dict)
    fractional: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)


def plan_from(sample: list[Row], layout: Layout, request: Request) -> Plan:
    key, data, notes = layout.names.index(layout.key), [], []
    for row in sample:
        if len(row.cells) >= layout.width and any(map(str.isdigit, row.cell(key))):
            data.append(row.cells)
        elif row.cell(key) != layout.header.cell(key) and not words.mentions(
            " ".join(row.cells), words.TOTAL
        ):
            notes.append(row)  # the words of totals and of further headers are needed later
    spelt = {*request.where, *layout.parts, layout.time if request.year or request.date_format else None}
    spelt, days, plan = (
        {words.folded(str(name)) for name in spelt},
        {*layout.days},
        Plan(request.decimal or ""),
    )
    for i, (name, column) in enumerate(zip(layout.names, zip(*data, strict=False), strict=False)):
        if len(cells := set(column) - {*request.missing}) <= _MANY and name not in days:
            continue
        gaps = set(filterfalse(_PLAIN.fullmatch, cells))
        marks = {*"".join(cells - gaps)} & {*numerals.MARKS}
        is_proven = request.decimal or (
            marks and any(sum(map(math.isnan, numerals.readings(c))) == 1 for c in cells)
        )
        decimal = (plan.decimal or min(marks)) if is_proven else ""
        is_plain = {*map(words.folded, gaps)} <= words.MISSING and marks <= {decimal}
        if is_plain and words.folded(name) not in spelt and not numerals.is_number(name):
            texts = (row.cell(i) for row in [layout.header, *(notes if i != key else ())])
            plan.gaps[name] = {
                "",
                "NA",
                LINE_END,
                *gaps,
                *request.missing,
                *filterfalse(numerals.is_number, texts),
            }
            if decimal:
                plan.decimal = decimal
                plan.fractional.add(name)
        elif len(cells) > 0.9 * len(data):
            plan.texts.add(name)
    return plan
