"""Compound triangulation solves A X = b, so dX = A⁻¹ (db - dA X). Here that is worked by hand."""

import jax
import numpy as np

from lof_jax import triangulate_compound
from tests.scenes import H36M, dance, observe, rig


def unit(vector, change):
    """A unit vector and its differential."""
    length = np.linalg.norm(vector)
    return vector / length, (change - vector * (vector @ change) / length**2) / length


def outer(vector, change):
    return np.outer(vector, vector), np.outer(vector, change) + np.outer(change, vector)


def implicit_derivative(cameras, inputs, changes):
    # Index 0 holds the system, and index 1 its differential.
    matrix, right = np.zeros((2, 17, 3, 17, 3)), np.zeros((2, 17, 3))
    for view, centre in enumerate(np.array(cameras.centres)):
        pixels, weights, points, directions, limb_weights = (
            np.stack([value[view], change[view]], axis=1)
            for value, change in zip(inputs, changes, strict=True)
        )
        R = np.array(cameras.R[view])
        ray_from_pixel = R.T @ np.linalg.inv(cameras.K[view])

        def ray(pixel, ray_from_pixel=ray_from_pixel):
            return np.c_[pixel, [1, 0]] @ ray_from_pixel.T

        def across(vector):
            return np.stack([np.eye(3), np.zeros((3, 3))]) - outer(*unit(*vector))

        def weighted(weight, block):
            return np.stack([weight[0] * block[0], weight[1] * block[0] + weight[0] * block[1]])

        for joint in range(17):
            M = weighted(weights[joint], across(ray(pixels[joint])))
            matrix[:, joint, :, joint] += M
            right[:, joint] += M @ centre
        for limb, ends in enumerate(H36M.limbs):
            N, p = across(directions[limb] @ R), ray(points[limb])
            Q = np.stack(outer(*unit(N[0] @ p[0], N[1] @ p[0] + N[0] @ p[1]))) / 2
            N, Q = weighted(limb_weights[limb], N), weighted(limb_weights[limb], Q)
            for end, other in (ends, ends[::-1]):
                matrix[:, end, :, end] += N - Q
                matrix[:, end, :, other] -= Q
                right[:, end] += (N - 2 * Q) @ centre
    (A, dA), (b, db) = matrix.reshape(2, 51, 51), right.reshape(2, 51)
    return np.linalg.solve(A, db - dA @ np.linalg.solve(A, b)).reshape(17, 3)


def test_both_modes_of_autodiff_give_the_implicit_derivative(x64):
    cameras, random = rig(), np.random.default_rng(0)
    seen = observe(cameras, dance(1), noise=5, limb_noise=0.2)
    inputs = (
        seen.keypoints[0],
        random.uniform(0.2, 1, (2, 17)),
        seen.limbs.points[0],
        seen.limbs.directions[0],
        random.uniform(0.2, 1, (2, 16)),
    )
    changes = tuple(random.normal(size=array.shape) for array in inputs)
    cotangent = random.normal(size=(17, 3))

    def solve(*inputs):
        return triangulate_compound(cameras, H36M, *inputs)

    forward, backward = jax.jit(
        lambda: (jax.jvp(solve, inputs, changes)[1], jax.vjp(solve, *inputs)[1](cotangent))
    )()
    expected = implicit_derivative(cameras, inputs, changes)
    np.testing.assert_allclose(forward, expected, atol=1e-10)
    np.testing.assert_allclose(
        sum(map(np.vdot, backward, changes)), np.vdot(cotangent, expected), atol=1e-10
    )
