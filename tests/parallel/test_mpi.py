"""Real MPI ranks give the bits of one thread, and never hang."""

import numpy as np
import pytest
from processes import finish, output_of, start
from runs import assert_same, run

import mediaepi as me


def test_three_mpi_ranks_each_get_the_result(tmp_path):
    code = """
import sys
from mpi4py import MPI
from runs import run
comm = MPI.COMM_WORLD
ens = run(comm=comm, seed=None, paths=20_000, checkpoint=f"{sys.argv[1]}/state")
ens.save(f"{sys.argv[1]}/{comm.rank}.nc")
"""
    output_of(start(code, tmp_path, ranks=3))
    results = [me.open(tmp_path / f"{rank}.nc") for rank in range(3)]
    assert_same(run(threads=1, paths=20_000, seed=results[0].seed), *results)


def test_the_executor_of_mpi4py(tmp_path):
    code = """
import sys
from mpi4py.futures import MPICommExecutor
from runs import run
with MPICommExecutor() as executor:
    if executor:
        run(executor=executor, save=sys.argv[1])
"""
    output_of(start(code, tmp_path / "run.nc", ranks=2))
    assert_same(run(threads=1), me.open(tmp_path / "run.nc"))


def test_a_fault_on_one_rank_is_raised_on_all():
    code = """
import os
from mpi4py import MPI
from runs import run
from mediaepi.simulation.ensembles import worker
comm = MPI.COMM_WORLD

def attempt(**options):
    try:
        run(comm=comm, **options)
    except Exception as error:
        os.write(1, f"{error}\\n".encode())

def broken(*args):
    raise OSError("the node is on fire")

attempt(dt=0.01 if comm.rank == 0 else -1)
attempt(seed=comm.rank)
attempt(save="/no/such/folder/run.nc")
if comm.rank == 1:
    worker.run_slice = broken
run(comm=comm, paths=100_000)
"""
    done = finish(start(code, ranks=2))
    for message in ("dt must be positive", "rank 1 differs from rank 0 in seed", "folder does not exist"):
        assert done.stdout.count(message) == 2
    assert done.returncode != 0
    assert "the node is on fire" in done.stderr


def test_ranks_that_differ_in_threads_and_rounding_pass_large_messages_both_ways(tmp_path):
    code = """
import sys
import numpy as np
from mpi4py import MPI
from runs import NOISY, run
import mediaepi as me
from mediaepi.parallel import line
comm = MPI.COMM_WORLD
line._MOST_BYTES = 99_999
theirs = comm.irecv(source=0) if comm.rank else None
model = NOISY.replace(sigma=0.2 + 1e-16 * comm.rank, x=1 + 1e-15 * comm.rank)
increments = np.random.default_rng(1).normal(0, 0.1, (3000, 600, 1))
options = dict(increments=increments, record={"all": me.Paths(0.1)}, save=sys.argv[1])
kept = run(model, comm=comm, threads=1 + 2 * comm.rank, **options)["all"].values
assert (kept == me.open(sys.argv[1])["all"].values).all() and not kept.flags.writeable
me.sweep(model, {"tau": np.array([0.1, 0.2]) + 1e-16 * comm.rank}, {"n": lambda model: 1}, comm=comm)
assert theirs.wait() == "the user's own" if comm.rank else not comm.send("the user's own", 1)
"""
    output_of(start(code, tmp_path / "run.nc", ranks=2))
    increments = np.random.default_rng(1).normal(0, 0.1, (3000, 600, 1))
    assert_same(run(increments=increments, record={"all": me.Paths(0.1)}), me.open(tmp_path / "run.nc"))


def test_every_rank_is_handed_the_result_and_outlives_a_signal_during_the_save(tmp_path):
    code = """
import os, signal, sys, time
from mpi4py import MPI
from runs import run
from mediaepi.simulation.result_files import writing
comm, contents_of = MPI.COMM_WORLD, writing.contents_of
other = comm.allgather(os.getpid())[1]
writing.contents_of = lambda run: 1 / 0
try:
    run(comm=comm, save=f"{sys.argv[1]}/never.nc")
except Exception as error:
    writing.contents_of = contents_of
    error.ensemble.save(f"{sys.argv[1]}/{comm.rank}.nc")
writing.contents_of = lambda run: os.kill(other, signal.SIGTERM) or time.sleep(0.5) or contents_of(run)
run(comm=comm, save=f"{sys.argv[1]}/2.nc")
"""
    assert finish(start(code, tmp_path, ranks=2, module="mpi4py")).returncode != 0
    assert_same(run(), *(me.open(tmp_path / f"{number}.nc") for number in range(3)))


def test_a_slow_signal_handler_does_not_put_a_rank_to_sleep():
    code = """
import signal, time
from mpi4py import MPI
from runs import run
signal.signal(signal.SIGALRM, lambda *_: time.sleep(0.005))
signal.setitimer(signal.ITIMER_REAL, 0.02, 0.02)
ends = [run(comm=MPI.COMM_WORLD, paths=32, record=None)["end"]["x"].sum() for _ in range(100)]
signal.setitimer(signal.ITIMER_REAL, 0)
if MPI.COMM_WORLD.rank == 1:
    print(*set(ends))
"""
    assert float(output_of(start(code, ranks=2))) == run(paths=32, record=None)["end"]["x"].sum()


UNDER_FUTURES = """
from mpi4py import MPI, futures
from runs import run

def attempt(which):
    comm = futures.get_comm_workers() if which == "workers" else getattr(MPI, which)
    try:
        return run(comm=comm, record=None)["end"]["x"].sum()
    except ValueError as error:
        return error

if __name__ == "__main__":
    with futures.MPICommExecutor() as executor:
        if executor:
            print(attempt("COMM_WORLD"), executor.submit(attempt, "COMM_WORLD").result(), sep="\\n")
            print(attempt("COMM_SELF"), *executor.map(attempt, ["workers"] * 2), sep="\\n")
"""


@pytest.mark.parametrize("module", ["mpi4py.futures", "mpi4py"])
def test_comm_under_the_executor_of_mpi4py_works_or_is_refused(tmp_path, module):
    (tmp_path / "script.py").write_text(UNDER_FUTURES)
    lines = output_of(start(tmp_path / "script.py", ranks=3, module=module)).splitlines()
    assert all("pass that module's executor as executor=" in line for line in lines[:2])
    assert list(map(float, lines[2:])) == [run(record=None)["end"]["x"].sum()] * 3


def test_a_rank_that_raises_before_the_call_ends_the_job_under_the_module_mpi4py():
    code = """
from mpi4py import MPI
from runs import run
assert MPI.COMM_WORLD.rank == 0, "no such file on this node"
run(comm=MPI.COMM_WORLD)
"""
    done = finish(start(code, ranks=2, module="mpi4py"))
    assert done.returncode != 0
    assert "no such file on this node" in done.stderr
