"""Python in a fresh process, where the benchmarks' own modules can be imported."""

from pathlib import Path

import processes


def start(code, **options):
    return processes.start(code, PYTHONPATH=Path(__file__).parent, **options)


def numbers_from(code, **options):
    """The numbers that `code` prints."""
    return [float(word) for word in processes.output_of(start(code, **options)).split()]
