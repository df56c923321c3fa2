"""Checks of derivatives that compile once, since compiling is nearly all of their time."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

quick_jit = functools.partial(jax.jit, compiler_options={"xla_backend_optimization_level": 0})


def both_modes(solver):
    """Returns a function that checks `solver`'s derivatives at its arguments, and gives its value.

    Joints that come back NaN are left out.
    """

    def total(arguments):
        points = solver(*arguments)
        shares = jnp.cos(jnp.arange(points.size)).reshape(points.shape)
        return jnp.sum(shares * jnp.where(jnp.isnan(points), 0, points)), points

    @quick_jit
    def compute(arguments, direction):
        value, forward, points = jax.linearize(total, arguments, has_aux=True)
        return value, points, forward(direction), jax.linear_transpose(forward, arguments)(1.0)

    def check(*arguments):
        random = np.random.default_rng(0)
        arguments = jax.tree.map(np.asarray, arguments)
        direction = jax.tree.map(lambda leaf: random.normal(size=leaf.shape), arguments)
        behind, here, ahead = (
            compute(jax.tree.map(lambda a, d, s=step: a + s * d, arguments, direction), direction)
            for step in (-1e-6, 0, 1e-6)
        )
        _, points, forward, gradient = here
        reverse = sum(map(np.vdot, jax.tree.leaves(gradient), jax.tree.leaves(direction)))
        expected = float(ahead[0] - behind[0]) / 2e-6
        assert abs(expected) > 1e-3
        np.testing.assert_allclose([forward, reverse], expected, rtol=1e-5, equal_nan=False)
        return np.asarray(points)

    return check
