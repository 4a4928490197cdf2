"""The one pool runs any call, and leaves nothing running behind it."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from processes import output_of, start, wait_until

from mediaepi.parallel.pool import Pool, cancelled


def test_results_come_in_the_order_of_the_items():
    with Pool(3) as pool:
        assert pool.map(lambda n: n * n, range(50)) == [n * n for n in range(50)]


def test_leaving_stops_the_running_call_and_drops_those_that_wait():
    with Pool(1) as pool:
        running, waiting = pool.submit(wait_until, cancelled), [pool.submit(int) for _ in range(3)]
        wait_until(running.running)
    assert running.result(timeout=0) is None
    assert all(future.cancelled() for future in waiting)
    assert not cancelled()


def test_the_parts_of_a_call_are_recalled_with_it():
    def call():
        with Pool(1, is_part=True) as inner:
            parts.append(inner.submit(wait_until, cancelled))
            return parts[0].result()

    parts = []
    with Pool(1) as pool:
        whole = pool.submit(call)
        wait_until(lambda: parts)
    assert whole.result(timeout=0) is None


def test_an_executor_of_the_user_keeps_running_without_our_calls():
    release = threading.Event()
    with ThreadPoolExecutor(1) as executor:
        theirs = executor.submit(release.wait, 60)
        with Pool(1, executor) as pool:
            ours = pool.submit(int)
        release.set()
        assert (ours.cancelled(), theirs.result(), executor.submit(int).result()) == (True, True, 0)


def test_ctrl_c_does_not_wait_for_a_thread_that_is_compiling():
    release, pool = threading.Event(), Pool(1)
    busy = pool.submit(release.wait, 60)
    wait_until(busy.running)
    with pytest.raises(KeyboardInterrupt), pool:
        raise KeyboardInterrupt
    assert busy.running()
    release.set()


def test_ranks_share_items_that_do_not_divide_evenly():
    code = """
import os
from mpi4py import MPI
from mediaepi.parallel.workers import Workers
workers = Workers(None, comm=MPI.COMM_WORLD)
found = [workers.map(lambda item: item + str(workers.ranks.rank), items) for items in ("abcde", "a")]
os.write(1, f"{found}\\n".encode())
"""
    assert output_of(start(code, ranks=3)).splitlines() == ["[['a0', 'b1', 'c2', 'd0', 'e1'], ['a0']]"] * 3
