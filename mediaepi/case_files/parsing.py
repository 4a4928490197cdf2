"""Lets pandas parse the rows of a text file, and keeps what it would lose: their lines and their widths."""

import io
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import wait
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from mediaepi.arguments import Floats, Mask
from mediaepi.case_files.cells import LINE_END, has_any
from mediaepi.case_files.layout import Layout
from mediaepi.case_files.plan import Plan
from mediaepi.parallel.pool import Pool
from mediaepi.parallel.resources import allowed_threads

_BLOCK, _MOST_THREADS = 1 << 21, 6
_WIDE = 200  # columns, each of which has a fixed cost in every block


def parse(text: IO[str], separator: str, layout: Layout, plan: Plan) -> tuple[pd.DataFrame, Mask]:
    """The table, and the rows that may have too many or too few cells, or an open quotation mark.

    pandas pads and cuts rows in silence, so each line gets a further cell, whose place tells its width.
    """
    width = max(layout.width, Counter(len(row.cells) for row in layout.body).most_common(1)[0][0])
    names: list[Any] = [*layout.names, *range(len(layout.names), width + 1)]
    threads, futures = min(allowed_threads(), _MOST_THREADS), []
    # pandas swaps the filters of warnings, which threads may leave in disorder.
    with warnings.catch_warnings(), Pool(threads) as pool:
        for block in _blocks(text, layout.body[0].line, _BLOCK * (len(names) // _WIDE + 1)):
            futures.append(pool.submit(_parsed, block, separator, names, plan))
            wait(futures[-1 - threads : -threads])  # or the whole text would pile up in memory
        counts, *columns = zip(*(future.result() for future in futures), strict=True)
    futures.clear()  # they hold the blocks' columns, which are freed one by one below
    if unlike := {name for name, parts in zip(names, columns, strict=True) if any(p is None for p in parts)}:
        columns.clear()
        plan.gaps = {name: gaps for name, gaps in plan.gaps.items() if name not in unlike}
        return parse(text, separator, layout, plan)  # the sample was not like the rest
    table = pd.DataFrame({name: _joined(columns.pop(0)) for name in names}, copy=False)
    table.index += layout.body[0].line
    uneven = (table[names[width]] != LINE_END).to_numpy() | has_any(table.drop(columns=layout.names), bool)
    uneven[uneven] = has_any(table[uneven], bool)  # every other line may be empty
    if sum(counts) > len(table):
        breaks = sum(table[name].str.count("\n").to_numpy(int) for name in names if name not in plan.gaps)
        if sum(counts) != len(table) + np.sum(breaks):
            raise pd.errors.ParserError("a line ends within a cell that was cut off")
        table.index, uneven = table.index + np.cumsum(breaks) - breaks, uneven | (breaks > 0)
    return table[layout.names], uneven


def _blocks(text: IO[str], first: int, size: int) -> Iterator[bytes]:
    """Whole lines from the first on. If a block ends within quotation marks all the same, pandas says so."""
    text.seek(0)
    next(islice(text, first - 2, None))
    while block := (text.read(size) + text.readline()).encode():
        for line in islice(text, 100 if b'"' in block and block.count(b'"') % 2 else 0):
            block += line.encode()
            if line.count('"') % 2:
                break
        yield block.replace(b"\0", b"") + b"\n" * (not block.endswith(b"\n"))


def _parsed(block: bytes, separator: str, names: list[Any], plan: Plan) -> list[Any]:
    """The number of lines, and then the columns."""
    marked = block.replace(b"\n", f"{separator}{LINE_END}\n".encode())
    if (lines := (len(marked) - len(block)) // 2) * len(names) > 10 * _BLOCK + len(block):
        raise pd.errors.ParserError("nearly all lines are empty, and would be padded")
    keys = {str(i): name for i, name in enumerate(names)}
    table = pd.read_csv(
        # A first row of text, or pandas 3.1 would turn categories such as 01 into numbers.
        io.BytesIO(f"{separator.join(LINE_END * len(names))}\n".encode() + marked),
        sep=separator,
        skipinitialspace=b" " in marked,  # it is slower
        names=list(keys),
        usecols=list(keys),
        low_memory=False,
        dtype={
            i: object if name in plan.texts else "category"
            for i, name in keys.items()
            if name not in plan.gaps
        },
        dtype_backend="numpy_nullable",  # whole numbers stay whole beside gaps, and unlike 1.000
        decimal=plan.decimal or ".",
        keep_default_na=False,
        na_values={i: plan.gaps[name] for i, name in keys.items() if name in plan.gaps},
    )
    columns = ((name, table[i].values[1:]) for i, name in keys.items())
    return [lines, *(_floats(c, name in plan.fractional) if name in plan.gaps else c for name, c in columns)]


def _floats(numbers: Any, is_fractional: bool) -> Floats | None:
    """None unless pandas has found what the sample promised."""
    if numbers.dtype.kind not in ("iuf" if is_fractional else "iu"):
        return None
    return None if np.isinf(floats := numbers.to_numpy(float, na_value=np.nan)).any() else floats


def _joined(parts: Sequence[Any]) -> Any:
    if isinstance(parts[0], pd.Categorical):
        return pd.api.types.union_categoricals(parts)
    return pd.Series(np.concatenate(parts), dtype=parts[0].dtype, copy=False)
