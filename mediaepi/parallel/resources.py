"""How many threads and how much memory this process may use, on a laptop or under a scheduler."""

import math
import os
import re
import time
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

CGROUP_ROOT, CGROUP_MEMBERSHIP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_ALWAYS_FITS = 2**26


def affinity() -> frozenset[int]:
    return frozenset(
        os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    )


def _cgroups(controller: str) -> Iterator[Path]:
    """The folders of this process's control groups and of those above them, in version 1 or 2."""
    with suppress(OSError, ValueError):
        for line in CGROUP_MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                relative = Path(group.lstrip("/"))
                yield from (CGROUP_ROOT / controllers / folder for folder in (relative, *relative.parents))


def _numbers(*files: Path) -> list[int]:
    """Empty if a file is missing or says "max"."""
    try:
        return [int(word) for file in files for word in file.read_text().split()]
    except (OSError, ValueError):
        return []


@lru_cache(maxsize=1)
def _cpu_quotas(second: int) -> list[float]:
    """Read once a second at most, since the files cost as much as a small ensemble."""
    quotas = []
    for group in _cgroups("cpu"):
        pair = _numbers(group / "cpu.max") or _numbers(
            group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        )
        if len(pair) == 2 and min(pair) > 0:
            quotas.append(pair[0] / pair[1])
    return quotas


def allowed_threads(ranks_on_cores: int = 1, ranks_on_node: int = 1) -> int:
    """The least of what affinity, control groups, Slurm and OMP_NUM_THREADS allow."""
    limits = [
        len(affinity()) // ranks_on_cores,
        *(math.ceil(quota) // ranks_on_node for quota in _cpu_quotas(int(time.monotonic()))),
    ]
    for variable, sharers in (
        ("OMP_NUM_THREADS", 1),
        ("SLURM_CPUS_PER_TASK", 1),
        ("SLURM_CPUS_ON_NODE", ranks_on_node),
    ):
        if given := re.match(r"\s*([1-9][0-9]*)", os.environ.get(variable, "")):
            limits.append(int(given[1]) // sharers)
    return max(min(limits), 1)


def available_bytes() -> int:
    import psutil

    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    for group in _cgroups("memory"):
        most = _numbers(group / "memory.max") or _numbers(group / "memory.limit_in_bytes")
        limits += [limit - used.rss for limit in most]
    if hasattr(psutil, "RLIMIT_AS") and (most_mapped := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        limits.append(most_mapped - used.vms)
    return max(int(min(limits)), 0)


def require_memory(needs: Mapping[str, float]) -> None:
    """Refuses a run whose `needs`, in bytes by their description, do not fit."""
    total = sum(needs.values())
    if total > _ALWAYS_FITS and total > (available := available_bytes()):
        largest = max(needs, key=needs.__getitem__)
        raise ValueError(
            f"this run needs about {_size(total)} of memory, but {_size(available)} is available: "
            f"{_size(needs[largest])} is for {largest}"
        )


def _size(count: float) -> str:
    if count >= 1e15:
        return f"{count / 1e9:.3g} GB"
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:.0f} MB"
