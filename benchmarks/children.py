"""Python in a fresh process, where the benchmarks' own modules can be imported."""

import os
import subprocess
import sys
from pathlib import Path


def start(code, launcher=(), **variables):
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | variables
    command = [*launcher, sys.executable, "-c", code]
    return subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def numbers_from(code, launcher=(), **variables):
    """The numbers that `code` prints."""
    process = start(code, launcher, **variables)
    out, err = process.communicate()
    assert process.returncode == 0, err
    return [float(word) for word in out.split()]
