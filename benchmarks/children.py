"""Python in a fresh process, where the benchmarks' own modules can be imported."""

from pathlib import Path

import processes

# Goes before a script that asks for its own peak memory.
PEAK_KILOBYTES = """
def peak_kilobytes():
    return int(open("/proc/self/status").read().partition("VmHWM:")[2].split()[0])
"""


def start(code, **options):
    return processes.start(code, PYTHONPATH=Path(__file__).parent, **options)


def numbers_from(code, **options):
    """The numbers that `code` prints."""
    return [float(word) for word in processes.output_of(start(code, **options)).split()]
