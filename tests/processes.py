"""Runs Python in other processes, where the tests' own modules can be imported."""

import os
import subprocess
import sys
import time
from pathlib import Path

MPIEXEC = Path(sys.executable).with_name("mpiexec")


def start(code, *args, ranks=None, module=None, **variables):
    """`code` is text or a script, and `module` one that runs it."""
    launcher = [MPIEXEC if MPIEXEC.exists() else "mpiexec", "-n", str(ranks)] if ranks else []
    environment = (
        os.environ | {"PYTHONPATH": str(Path(__file__).parent)} | {k: str(v) for k, v in variables.items()}
    )
    python = [sys.executable, "-m", module] if module else [sys.executable]
    program = [code] if isinstance(code, Path) else ["-c", code]
    command = [*launcher, *python, *program, *map(str, args)]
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


def wait_for_a_recall(sign):
    """For a worker in another process. It touches `sign` once it runs."""
    from mediaepi.parallel.pool import cancelled

    sign.touch()
    wait_until(cancelled)
    return "recalled"
