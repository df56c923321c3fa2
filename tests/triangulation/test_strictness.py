"""The checks under which the solvers are tested do fail when they should."""

import jax
import jax.numpy as jnp
import jaxtyping
import pytest

from lof_jax.triangulation.hypotheses import resample_joints


def test_implicit_rank_promotion_raises():
    with pytest.raises(ValueError, match="rank_promotion"):
        jnp.ones((2, 3)) + jnp.ones(3)


def test_axes_that_contradict_their_annotations_raise():
    pool = jnp.ones((5, 17, 3))
    assert resample_joints(jax.random.key(0), pool, jnp.ones((17, 5)) / 5).shape == pool.shape
    with pytest.raises(jaxtyping.TypeCheckError, match="shares"):
        resample_joints(jax.random.key(0), pool, jnp.ones((5, 17)))
