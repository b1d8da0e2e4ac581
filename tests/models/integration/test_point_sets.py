from fractions import Fraction
from itertools import product

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import special, stats
from scipy.stats import qmc

import choicezoo as cz
from choicezoo.models.integration.points.base import PointSet, Streams
from choicezoo.models.integration.points.catalogue import DRAW_TYPES
from choicezoo.models.integration.points.galois import field
from choicezoo.models.integration.points.halton import braaten_weller, prime
from choicezoo.models.integration.qmc_draws import QMCDraws, normal_draws

RANDOMISED = [name for name in DRAW_TYPES if name != "halton"]


@pytest.mark.parametrize(
    ("scrambled", "sequence"),
    [(False, "1/3 2/3 1/9 4/9 7/9 2/9 5/9 8/9"), (True, "2/3 1/3 2/9 8/9 5/9 1/9 7/9 4/9")],
)
def test_base_3_sequences_are_bhats(scrambled, sequence):
    found = cz.points(8, 2, cz.Halton(scrambled=scrambled, start=1))[:, 1]
    np.testing.assert_allclose(found, [float(Fraction(text)) for text in sequence.split()], atol=1e-15)


def test_plain_halton_is_scipys_from_index_100():
    expected = qmc.Halton(20, scramble=False).fast_forward(100).random(3000)
    np.testing.assert_allclose(cz.points(3000, 20, "halton"), expected, atol=1e-14)


def test_a_shift_is_one_number_for_each_dimension():
    shifts = (cz.points(50, 4, "halton-shifted", seed=3) - cz.points(50, 4, "halton")) % 1
    assert np.ptp(shifts, axis=0).max() < 1e-12 < np.ptp(shifts[0])


def test_scrambling_works_past_the_published_permutations():
    for base in map(prime, range(40)):
        assert sorted(braaten_weller(base)) == list(range(base))
        assert braaten_weller(base)[0] == 0
    standard, scrambled = (
        cz.points(40, 15, cz.Halton(scrambled=flag, start=1))[:, 13:] for flag in (False, True)
    )
    assert np.corrcoef(standard.T)[0, 1] > 0.99
    assert qmc.discrepancy(scrambled) < qmc.discrepancy(standard) / 3


def one_point_in_each_interval(points, base, m):
    for powers in splits(m, points.shape[1]):
        cell = np.zeros(len(points), dtype=np.int64)
        for dimension, power in powers.items():
            cell = cell * base**power + (points[:, dimension] * base**power).astype(np.int64)
        if len(np.unique(cell)) != base**m:
            return False
    return True


def splits(m, dimensions):
    for chosen in {tuple(sorted(part)) for part in product(range(dimensions), repeat=m)}:
        yield {dimension: chosen.count(dimension) for dimension in chosen}


@pytest.mark.parametrize(
    ("base", "m", "s"), [(23, 2, 10), (8, 3, 6), (32, 2, 26), (4, 3, 4), (19, 2, 20), (9, 3, 10), (2, 6, 3)]
)
def test_sandors_nets_have_one_point_in_every_elementary_interval(base, m, s):
    first, second = (cz.points(base**m, s, cz.Net(base), seed=seed) for seed in (1, 2))
    assert one_point_in_each_interval(first, base, m)
    assert one_point_in_each_interval(second, base, m)
    assert not one_point_in_each_interval(cz.points(base**m, s, "mlhs"), base, m)
    assert not np.allclose(first, second)


def test_scrambled_sobol_stays_a_net():
    assert one_point_in_each_interval(cz.points(256, 2, seed=5), 2, 8)


@pytest.mark.parametrize("order", [4, 8, 9, 25, 27, 32])
def test_galois_arithmetic_is_a_field(order):
    add, multiply = field(order)
    a, b, c = np.meshgrid(*[range(order)] * 3)
    assert (multiply[a, add[b, c]] == add[multiply[a, b], multiply[a, c]]).all()
    assert (multiply[a, multiply[b, c]] == multiply[multiply[a, b], c]).all()
    assert (np.sort(multiply[1:], axis=1) == np.arange(order)).all()


def test_a_net_that_does_not_exist_is_refused_with_the_nearest_that_do():
    with pytest.raises(
        cz.InputError, match=r"512 points in 10 dimensions.* 361 \(base 19\) and 529 \(base 23\)"
    ):
        cz.points(512, 10, "net")
    with pytest.raises(cz.InputError, match=r"at most 20 dimensions. For 21, use base 23"):
        cz.points(361, 21, cz.Net(19))
    with pytest.raises(cz.InputError, match="prime or a power of one"):
        cz.Net(6)


def test_a_lattice_is_sandors_eq_16():
    plain = cz.points(512, 4, cz.Lattice(generator=1571, baker=False), seed=2)
    expected = (np.outer(range(512), [1571**power for power in range(4)]) % 512 / 512 + plain[0]) % 1
    np.testing.assert_allclose(plain, expected, atol=1e-12)
    np.testing.assert_allclose(cz.points(512, 4, cz.Lattice(generator=1571), seed=2), abs(2 * plain - 1))


def test_mlhs_is_evenly_spaced_in_each_dimension_and_shuffled():
    found = cz.points(40, 3, "mlhs")
    np.testing.assert_allclose(np.diff(np.sort(found, axis=0), axis=0), 1 / 40)
    assert abs(np.corrcoef(found.T)[0, 1]) < 0.6


@pytest.mark.parametrize("name", RANDOMISED)
def test_each_randomised_point_is_uniform(name):
    """Over seeds, so that a simulator on these points is unbiased."""
    points = np.array([cz.points(16, 3, name, seed=seed)[5] for seed in range(400)])
    assert min(stats.kstest(column, "uniform").pvalue for column in points.T) > 1e-4
    assert abs(np.corrcoef(points.T)[0, 1]) < 4 / np.sqrt(400)


@pytest.mark.parametrize("name", [name for name in RANDOMISED if name != "random"])
def test_quasi_random_points_integrate_better_than_random_ones(name):
    def error(kind):
        means = [np.exp(cz.points(256, 4, kind, seed=seed).sum(axis=1) / 2).mean() for seed in range(30)]
        return np.sqrt(np.mean((np.array(means) - (2 * np.expm1(0.5)) ** 4) ** 2))

    assert error(name) < error("random") / 2


def test_antithetic_points_are_mirrored():
    found = cz.points(32, 3, "random", antithetic=True)
    np.testing.assert_array_equal(found[16:], 1 - found[:16])
    with pytest.raises(cz.InputError, match="pairs"):
        cz.points(33, 3, antithetic=True)


@pytest.mark.parametrize("name", DRAW_TYPES)
def test_the_op_gives_the_normal_quantiles_of_each_streams_own_points(name):
    points, ids = DRAW_TYPES[name], np.array([7, 2, 40])
    found = normal_draws(QMCDraws(points, 3), ids, 64, 11)
    np.testing.assert_allclose(
        found, special.ndtri(points.uniforms(Streams(ids, 11), 64, 3)), rtol=1e-10, atol=1e-14
    )
    np.testing.assert_array_equal(found[:, 1:2], normal_draws(QMCDraws(points, 3), ids[1:2], 64, 11))


def test_no_point_maps_to_an_infinite_normal():
    class Corners(PointSet):
        def uniforms(self, streams, size, dimensions):
            return np.array([[[0.0, 1e-300, 1.0]]])

    assert abs(normal_draws(QMCDraws(Corners(), 1), np.array([0]), 3, 0)).round(1).tolist() == [[[8.2] * 3]]


def test_the_op_runs_in_the_numba_back_end():
    import choicezoo.models.bayes.backend  # noqa: F401

    op, seed = QMCDraws(DRAW_TYPES["sobol"], 2), pt.lscalar()
    function = pytensor.function([seed], op(np.arange(3), 8, seed), mode="NUMBA")
    np.testing.assert_array_equal(function(4), normal_draws(op, np.arange(3), 8, 4))
