"""Modes of histograms that are drawn from known densities."""

import numpy as np
import pytest
from scipy import ndimage, stats

from mediaepi.simulation.densities.batch_means import Shares
from mediaepi.simulation.densities.modes import find_modes
from mediaepi.simulation.densities.peaks import summits


def modes_of(masses, edges, samples, seed=0, groups=16, repeats=1):
    """Each sample is counted `repeats` times, as by a path that hardly moves."""
    drawn = np.random.default_rng(seed).multinomial(samples // groups, masses.ravel() / masses.sum(), groups)
    counts = repeats * drawn.reshape(groups, *masses.shape)
    return find_modes(Shares.of(counts, repeats * drawn.sum(axis=1)), edges)


def mixture(edges, *parts):
    return sum(weight * np.diff(stats.norm.cdf(edges, mean, spread)) for weight, mean, spread in parts)


@pytest.mark.parametrize(("samples", "groups", "repeats"), [(200, 16, 1), (3000, 16, 500), (10**7, 3, 1)])
def test_noise_on_a_flat_density_is_no_mode(samples, groups, repeats):
    edges = [np.linspace(0, 1, 65)]
    assert {len(modes_of(np.ones(64), edges, samples, seed, groups, repeats)) for seed in range(15)} == {1}


def test_a_narrow_peak_and_a_faint_broad_one_are_both_found():
    edges = np.linspace(-5, 25, 257)
    found = modes_of(mixture(edges, (0.9, 0, 0.2), (0.1, 12, 2.5)), [edges], 50_000)
    assert [mode.at_boundary for mode in found] == [False, False]
    assert [mode.location[0] for mode in found] == [pytest.approx(0, abs=0.02), pytest.approx(12, abs=1)]


@pytest.mark.parametrize("samples", [5000, 10**8])
def test_the_error_of_a_skewed_mode_covers_its_true_place(samples):
    edges = np.linspace(0, 20, 65)
    found = [modes_of(np.diff(stats.gamma(3).cdf(edges)), [edges], samples, seed)[0] for seed in range(20)]
    assert np.mean([abs(mode.location[0] - 2) < 2 * mode.error[0] < 1 for mode in found]) >= 0.8


def test_modes_at_boundaries_count_even_where_the_range_is_wider():
    edges = np.linspace(-0.25, 1.75, 65)
    found = modes_of(np.diff(stats.beta(0.5, 0.5).cdf(edges)), [edges], 20_000)
    assert [(mode.location, mode.at_boundary) for mode in found] == [((0,), True), ((1,), True)]


@pytest.mark.parametrize(("cells", "at_boundary"), [([0], True), ([30], False), ([30, 31], False)])
def test_a_peak_narrower_than_the_bins(cells, at_boundary):
    (mode,) = modes_of(np.isin(np.arange(64), cells) * 1.0, [np.arange(65.0)], 1000)
    assert mode.at_boundary == at_boundary
    assert mode.location[0] == pytest.approx(np.mean(cells) + 0.5, abs=0.5)


def test_two_dimensions():
    edges = [np.linspace(-4, 4, 49), np.linspace(-40, 40, 33)]
    masses = sum(
        np.outer(mixture(edges[0], (1, x, 0.5)), mixture(edges[1], (1, y, 8))) for x, y in [(-1, 9), (2, -5)]
    )
    found = modes_of(masses, edges, 10**6)
    np.testing.assert_allclose([mode.location for mode in found], [(-1, 9), (2, -5)], rtol=0.04)


@pytest.mark.parametrize("bins", [32, 48, 64])
def test_the_ripples_that_a_grid_makes_on_a_thin_ring_are_no_modes(bins):
    angle, edges = np.linspace(0, 2 * np.pi, 10**5), [np.linspace(-1.3, 1.3, bins + 1)] * 2
    assert len(modes_of(np.histogram2d(np.cos(angle), np.sin(angle), edges)[0], edges, 10**9)) == 1


@pytest.mark.parametrize(("unevenness", "modes"), [(0, 1), (0.25, 2)])
@pytest.mark.parametrize("correlation", [0.4, 0.8])
def test_smoothing_raises_no_modes_at_the_ends_of_an_elliptical_crater(correlation, unevenness, modes):
    edges = np.linspace(-2, 2, 65)
    x, y = np.meshgrid(*[(edges[1:] + edges[:-1]) / 2] * 2)
    z = x + 1j * (y - correlation * x) / np.sqrt(1 - correlation**2)
    masses = stats.norm.pdf(np.abs(z), 1, 0.2) * (1 + unevenness * np.cos(2 * np.angle(z)))
    assert len(modes_of(masses, [edges, edges], 10**6)) == modes


@pytest.mark.parametrize("shape", [(40,), (9, 7)])
def test_a_saddle_is_the_highest_level_that_joins_a_peak_to_a_higher_one(shape):
    heights, around = np.random.default_rng(1).random(shape), np.ones([3] * len(shape))
    found = summits(heights)
    assert {peak.cell for peak in found} == set(np.flatnonzero(heights == ndimage.maximum_filter(heights, 3)))

    def reaches_higher(cell, level):
        parts = ndimage.label(heights >= level, around)[0]
        return heights[parts == parts.flat[cell]].max() > heights.flat[cell]

    for cell, saddle in found[1:]:
        assert reaches_higher(cell, heights.flat[saddle])
        assert not reaches_higher(cell, np.nextafter(heights.flat[saddle], 2))
