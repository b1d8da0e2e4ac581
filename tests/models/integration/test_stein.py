"""The parts of the Stein rule that are kernels of their own."""

import numpy as np
import pytest
from scipy import stats

from choicezoo.models.integration.stein.points import write_points
from choicezoo.models.integration.stein.small_matrices import root_and_inverse


@pytest.mark.parametrize("size", [1, 3, 10])
def test_small_matrices_have_lapacks_inverse_or_nan(size):
    factors = np.random.default_rng(0).normal(size=(5, size, 2 * size))
    matrices = factors @ factors.swapaxes(1, 2)
    matrices[-1, 0, 0] = -1
    roots, inverses = root_and_inverse(matrices)
    np.testing.assert_allclose(inverses[:-1], np.linalg.inv(matrices[:-1]), atol=1e-12)
    np.testing.assert_allclose(roots[:-1] @ roots[:-1].swapaxes(1, 2), inverses[:-1], atol=1e-12)
    assert not np.tril(roots[:-1], -1).any()
    assert np.isnan(inverses[-1]).all()


@pytest.mark.parametrize("defensive", [False, True])
def test_stretched_points_integrate_a_normal_density_that_is_not_their_own(defensive):
    out = np.zeros((3 + 2, 64 * 256))
    write_points(out, 0, np.arange(64), 256, 0, 0.1, defensive=defensive)
    density = stats.multivariate_normal([0.3, 0, -0.2], np.diag([1.2, 0.7, 1])).pdf(out[:3].T)
    estimates = (density * np.exp(out[3]) * (2 * np.pi) ** 1.5).reshape(64, -1).mean(axis=1)
    assert 0 < estimates.std() < 0.02
    assert abs(estimates.mean() - 1) < 4 * estimates.std() / 8
