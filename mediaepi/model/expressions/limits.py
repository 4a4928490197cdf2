"""The largest model that is accepted. Past these, reading or compiling it would seem to hang."""

from mediaepi.errors import ModelError

CHARACTERS = 4_000_000
STATES = 2_000
PARAMETERS = 50_000
NOISES = 2_000
LAGS = 5_000
OPERATIONS = 200_000
NESTING = 100
STAGES = 200
EVENTS = 1_000
FIRINGS = 1_000_000  # in one trajectory, or of a periodic event
FIRINGS_A_STEP = 10_000  # of an ensemble


def check(what: str, count: int, limit: int) -> None:
    if count > limit:
        raise ModelError(f"{count:,} {what} is more than the limit of {limit:,}")
