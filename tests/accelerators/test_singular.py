"""The decomposition that stands in for the SVD under `shard_map`."""

import jax
import numpy as np
import pytest

from lof_jax.geometry.singular import by_rotations


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_rotations_agree_with_lapack(x64, dtype):
    random = np.random.default_rng(0)
    left, _, right = np.linalg.svd(random.normal(size=(200, 6, 4)), full_matrices=False)
    spectra = 10 ** random.uniform(-5, 0, (200, 4))
    spectra[:4] = [[0, 0, 0, 0], [1, 1, 1, 1], [1, 1, 0, 0], [1, 1, 1, 0]]
    matrices = ((left * spectra[:, None]) @ right).astype(dtype)
    values, vectors = map(np.asarray, jax.jit(by_rotations)(matrices))
    tolerance = 30 * np.finfo(dtype).eps
    np.testing.assert_allclose(values, np.linalg.svd(matrices)[1], rtol=0, atol=tolerance)
    np.testing.assert_allclose(vectors @ vectors.mT - np.eye(4), 0, atol=tolerance)
    lengths = np.linalg.norm(matrices @ vectors.mT, axis=-2)
    np.testing.assert_allclose(lengths, values, rtol=0, atol=tolerance)
