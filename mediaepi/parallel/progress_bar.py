"""Shows how far a run has come: a bar for a person, a line a minute for a log, or nothing."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_SECONDS = 60


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


@contextmanager
def progress_bar(wanted: bool | None, label: str, total: int, done: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that takes the work done so far."""
    if wanted is False or (wanted is None and not _is_watched()):
        yield lambda done: None
    elif _is_watched():
        from tqdm import tqdm

        with tqdm(
            desc=label, total=total, initial=done, unit=" steps", unit_scale=True, delay=0 if wanted else 1
        ) as bar:
            yield lambda done: bar.update(max(done - bar.n, 0))
    else:
        began = shown = time.monotonic()

        def log(done: int) -> None:
            nonlocal shown
            if done == total or time.monotonic() - shown >= _LOG_SECONDS:
                shown = time.monotonic()
                print(f"{label}: {done / total:.0%} after {shown - began:.0f} s", file=sys.stderr, flush=True)

        yield log
