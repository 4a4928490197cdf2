"""Real process pools and Dask give the bits of one thread."""

import multiprocessing
import os
import signal
import tempfile
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from processes import wait_for_a_recall, wait_until
from runs import assert_same, run

import mediaepi as me
from mediaepi.parallel import resources
from mediaepi.parallel.pool import Pool, cancelled


def assert_a_recall_reaches(executor, folder):
    with Pool(1, executor) as pool:
        call = pool.submit(wait_for_a_recall, folder / "began")
        wait_until((folder / "began").exists)
        pool.recall()
        assert (call.result(), pool.submit(cancelled).result()) == ("recalled", False)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(("method", "threads"), [("fork", None), ("spawn", 2)])
def test_process_pool(tmp_path, monkeypatch, method, threads):
    options = {"history": {"x": lambda t: 1 + t}, "vary": {"tau": np.linspace(0, 0.2, 3000)}}
    expected = run(threads=1, **options)
    with ProcessPoolExecutor(2, multiprocessing.get_context(method)) as pool:
        assert_same(expected, run(executor=pool, threads=threads, **options))
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
        assert_a_recall_reaches(pool, tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["began"]


def test_tasks_in_flight_are_bounded_and_a_failure_ends_the_run():
    class Watched(ThreadPoolExecutor):
        def __init__(self):
            super().__init__(2)
            self.futures, self.most = [], 0

        def submit(self, function, *args):
            self.futures.append(
                super().submit(function, *args) if len(self.futures) < 15 else super().submit(int, "x")
            )
            self.most = max(self.most, sum(not future.done() for future in self.futures))
            return self.futures[-1]

    with Watched() as pool, pytest.raises(ValueError, match="invalid literal"):
        run(paths=300_000, executor=pool, record=None)
    assert pool.most <= 4


def test_dask_with_a_worker_killed_mid_run(tmp_path):
    from distributed import Client, LocalCluster

    options = {"paths": 20_000, "t_end": 50}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        executor, victim = client.get_executor(), next(iter(client.run(os.getpid).values()))
        submit, submitted = executor.submit, []

        def submit_and_kill(*args):
            submitted.append(submit(*args))
            if len(submitted) == 10:
                os.kill(victim, signal.SIGKILL)
            return submitted[-1]

        executor.submit = submit_and_kill
        assert_same(run(threads=1, **options), run(executor=executor, **options))
        assert len(submitted) > 15
        with pytest.raises(ValueError, match="get_executor"):
            run(executor=client)
        assert_a_recall_reaches(client.get_executor(), tmp_path)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """64 cores, with control groups under tmp_path."""
    for name in ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(resources, "affinity", lambda: frozenset(range(64)))
    monkeypatch.setattr(resources, "CGROUP_ROOT", tmp_path)
    monkeypatch.setattr(resources, "CGROUP_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(resources, "_cpu_quotas", resources._cpu_quotas.__wrapped__)

    def configure(settings):
        for name, text in settings.items():
            if name.isupper():
                monkeypatch.setenv(name, text)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(text)

    return configure


@pytest.mark.parametrize(
    ("settings", "threads"),
    [
        ({}, 64),
        ({"OMP_NUM_THREADS": "4,2"}, 4),
        ({"OMP_NUM_THREADS": "lots", "SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "12"}, 6),
        ({"OMP_NUM_THREADS": "128"}, 64),
        ({"membership": "0::/job/step", "job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        (
            {
                "membership": "3:cpu,cpuacct:/",
                "cpu,cpuacct/cpu.cfs_quota_us": "200",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
            },
            2,
        ),
    ],
)
def test_default_threads(machine, settings, threads):
    machine(settings)
    assert resources.allowed_threads() == threads


def test_ranks_share_their_cores(machine):
    assert resources.allowed_threads(ranks_on_cores=16, ranks_on_node=16) == 4


def test_the_memory_limit_of_the_job_counts(machine):
    machine({"membership": "0::/job", "job/memory.max": str(10**9)})
    with pytest.raises(ValueError, match=r"needs about 2\.\d GB"):
        run(paths=400_000, record={"all": me.Paths(0.02)}, threads=1, t_end=6.5)
