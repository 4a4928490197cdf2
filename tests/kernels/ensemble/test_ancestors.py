"""The vector operations on ancestors, against NumPy."""

import numpy as np
import pytest
from numba import njit

from mediaepi_kernels.codegen.tape import LANES
from mediaepi_kernels.ensemble.ancestors import gather_rows, running_maximum


@njit
def gather(target, source, count, paths, size):
    gather_rows(target, 1, source, 2, count, paths, size)


@njit
def accumulate(numbers, blocks):
    running_maximum(numbers, blocks)


@pytest.mark.parametrize("ascending", [True, False])
def test_each_lane_gets_the_rows_of_its_ancestor(ascending):
    """From one ancestor to far-flung ones, so that groups lie in one cache line, in two and in more."""
    rng = np.random.default_rng(0)
    source = rng.normal(size=(9, 13, LANES))
    for reach in np.repeat([1, 5, 12, 32, 50, 200], 20):
        paths, count = rng.integers(80) + rng.integers(reach, size=LANES), rng.integers(1, 12)
        paths = (np.sort(paths) if ascending else paths).astype(np.uint32)
        target, expected = np.zeros((2, 13, LANES))
        expected[1 : 1 + count] = source[paths // LANES, 2 : 2 + count, paths % LANES].T
        gather(target, source, count, paths, 13)
        np.testing.assert_array_equal(target, expected)


@pytest.mark.parametrize("blocks", [1, 2, 37])
def test_the_running_maximum_ends_with_its_blocks(blocks):
    rng, size = np.random.default_rng(blocks), blocks * LANES
    for share in (0.02, 0.3, 1):
        numbers = np.sort(rng.integers(2**32, size=size + 2, dtype=np.uint32)) * (
            rng.random(size + 2) < share
        )
        expected = np.append(np.maximum.accumulate(numbers[:size]), numbers[size:])
        accumulate(numbers, blocks)
        np.testing.assert_array_equal(numbers, expected)
