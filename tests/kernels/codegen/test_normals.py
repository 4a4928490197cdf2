"""The generator: known answers, the transform against a naive one, and the distribution."""

import ctypes

import numpy as np
import pytest
from llvmlite import ir
from scipy import stats

import mediaepi as me
from mediaepi_kernels.codegen import machine, normals
from mediaepi_kernels.codegen.vector import DOUBLE, INT64, Real

# From the known-answer file of Random123: counter, key, result.
KNOWN_ANSWERS = [
    ([0, 0, 0, 0], [0, 0], [0x6627E8D5, 0xE169C58D, 0xBC57AC4C, 0x9B00DBD8]),
    ([0xFFFFFFFF] * 4, [0xFFFFFFFF] * 2, [0x408F276D, 0x41C83B0E, 0xA20BC7C6, 0x6D5451FD]),
    (
        [0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344],
        [0xA4093822, 0x299F31D0],
        [0xD16CFE09, 0x94FDCCEB, 0x5001E420, 0x24126EA1],
    ),
]


def run_traced(function, words):
    """Compiles a function of vectors of words, and returns the bits of its results."""
    buffer = np.array(words, np.uint64).reshape(len(words), -1)
    width, module = buffer.shape[1], ir.Module()
    kernel = ir.Function(module, ir.FunctionType(ir.VoidType(), [DOUBLE.as_pointer()]), "kernel")
    builder = ir.IRBuilder(kernel.append_basic_block())
    slots = [builder.gep(kernel.args[0], [INT64(row * width)]) for row in range(len(buffer))]
    results = function(*(Real.load(builder, slot, width).as_bits() for slot in slots))
    for result, slot in zip(results, slots, strict=False):
        Real(builder, result.value).store(slot)
    builder.ret_void()
    library = machine.Library(machine.object_code(str(module)))
    ctypes.CFUNCTYPE(None, ctypes.c_void_p)(library.address("kernel"))(buffer.ctypes.data)
    return buffer[: len(results)]


def naive_philox(counter, key):
    (c0, c1, c2, c3), (k0, k1), word = counter, key, 2**32
    for _ in range(10):
        (high0, low0), (high1, low1) = divmod(c0 * 0xD2511F53, word), divmod(c2 * 0xCD9E8D57, word)
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9) % word, (k1 + 0xBB67AE85) % word
    return [c0, c1, c2, c3]


def naive_box_muller(radial, angular):
    radius = np.sqrt(-2 * np.log((radial + 0.5) / 2**32))
    angle = ((angular % 2**30 + 0.5) / 2**30 - 0.5) * np.pi / 2
    pair = [radius * np.cos(angle) * (-1) ** (angular >> 31), radius * np.sin(angle)]
    return pair[::-1] if angular >> 30 & 1 else pair


def drawn(paths, steps, seed, noises=("a",)):
    """The engine's normals, shaped (noises, paths, steps): at dt = 1 each state is the last one drawn."""
    states = [f"x{name}" for name in noises]
    model = me.Model({f"x{name}": f"{name} - x{name}" for name in noises}, noise=noises, signed=states)
    run = me.ensemble(model, paths, steps, 1, accuracy=np.inf, seed=seed, record={"z": me.Paths(1)})
    return run["z"].values[:, :, 1:]


@pytest.mark.parametrize(("counter", "key", "answer"), KNOWN_ANSWERS)
def test_philox_known_answers(counter, key, answer):
    words = run_traced(lambda *w: normals.philox(w[:4], w[4]), [*counter, key[0] + (key[1] << 32)])
    assert (words[:, 0] % 2**32).tolist() == answer == naive_philox(counter, key)


def test_transform_at_the_ends_of_its_range():
    radial = [0, 0, 1, 2**32 - 1, 2**31, 12345, 2**32 - 2, 99]
    angular = [2**29, 2**31 + 2**29, 0, 2**32 - 1, 2**30, 2**30 - 1, 3 * 2**30, 7]
    got = (
        run_traced(lambda a, b: normals.on_circle(normals.squared_radius(a), b), [radial, angular])
        .view(float)
        .T
    )
    np.testing.assert_allclose(got, list(map(naive_box_muller, radial, angular)), rtol=1e-14, atol=1e-15)
    assert got[0, 0] > 6.6
    assert got[1, 0] < -6.6


def test_a_normal_depends_on_seed_path_step_and_noise_alone():
    seed = 0xFEDCBA9876543210
    z = drawn(70, 150, seed, noises=("a", "b"))
    for noise, path, draw in [(0, 0, 0), (1, 7, 2), (0, 69, 1), (1, 33, 8), (0, 20, 36)]:
        words = naive_philox([draw, 0, path, noise], [seed % 2**32, seed >> 32])
        expected = naive_box_muller(*words[:2]) + naive_box_muller(*words[2:])
        np.testing.assert_allclose(z[noise, path, 4 * draw : 4 * draw + 4], expected, atol=1e-14)


def test_distribution_and_independence():
    both = drawn(2000, 1000, seed=1, noises=("a", "b"))
    z, limit = both[0], 4.5 / np.sqrt(both[0].size)
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    for power, moment, spread in [(1, 0, 1), (2, 1, 2**0.5), (3, 0, 15**0.5), (4, 3, 96**0.5)]:
        assert abs(np.mean(z**power) - moment) < limit * spread
    assert stats.binomtest(np.sum(np.abs(both) > 4), both.size, 2 * stats.norm.sf(4)).pvalue > 1e-3
    others = [both[1], np.roll(z, 1, axis=0), drawn(2000, 1000, seed=2)[0]]
    for other in others + [np.roll(z, lag, axis=1) for lag in (1, 2, 3, 4)]:
        assert abs(np.mean(z * other)) < limit
        assert abs(np.mean((z**2 - 1) * (other**2 - 1))) < 2 * limit
