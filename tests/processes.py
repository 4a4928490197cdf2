"""Runs Python in other processes, where the tests' own modules can be imported."""

import os
import subprocess
import sys
import time
from pathlib import Path

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def start(code, *args, ranks=None, **variables):
    launcher = [MPIEXEC if MPIEXEC.exists() else "mpiexec", "-n", str(ranks)] if ranks else []
    environment = (
        os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | {k: str(v) for k, v in variables.items()}
    )
    command = [*launcher, sys.executable, "-c", code, *map(str, args)]
    return subprocess.Popen(
        command, env=environment, text=True, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )


def finish(process):
    try:
        out, err = process.communicate(timeout=180)
    finally:
        if process.poll() is None:
            process.terminate()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def output_of(process):
    done = finish(process)
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)
