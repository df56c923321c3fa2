"""Every solver as a function of cameras and arrays, with the least input that exercises it."""

import dataclasses
import functools
import re

import jax
import numpy as np
from flax import nnx

import lof_jax
from lof_jax.models.scorers import Scorer, ScorerConfig
from lof_jax.triangulation.features import MAIN_JOINTS
from lof_jax.triangulation.part_affinity import triangulate_with_affinity
from tests.scenes import H36M, dance, rig

ARM = lof_jax.Skeleton.from_parents(["left_shoulder", "left_elbow", "left_wrist"], [-1, 0, 1])


@functools.cache
def _scorer():
    config, random = ScorerConfig(widths=(4,), guide_widths=(4,), hypotheses=4), _random()
    shapes = nnx.eval_shape(lambda: Scorer(config, rngs=nnx.Rngs(0)))
    return jax.tree.map(lambda leaf: random.normal(0, 0.1, leaf.shape).astype("f4"), shapes)


def _random():
    return np.random.default_rng(0)


def _structural_with_limbs(cameras, keypoints, weights, lengths, points, directions, limb_weights):
    limbs = {"limb_points": points, "limb_directions": directions, "limb_weights": limb_weights}
    return lof_jax.triangulate_structural(cameras, ARM, keypoints, weights, lengths, **limbs)


def _stochastic(cameras, *arrays):
    return lof_jax.triangulate_stochastic(cameras, MAIN_JOINTS, *arrays, scorer=_scorer())


def _on_arm(solver, **options):
    return lambda cameras, *arrays: solver(cameras, ARM, *arrays, **options)


def _co_fix(method):
    return _on_arm(lof_jax.co_fix, stride=300, beta=3.0, method=method), "heatmaps fields"


SOLVERS = {
    "linear": (lof_jax.triangulate_linear, "keypoints weights"),
    "lens": (lof_jax.triangulate_linear, "keypoints weights"),
    "dlt": (lof_jax.triangulate_dlt, "keypoints weights"),
    "sii": (lof_jax.triangulate_dlt_sii, "keypoints weights"),
    "compound": (
        _on_arm(lof_jax.triangulate_compound),
        "keypoints weights points directions limb_weights",
    ),
    "structural": (_on_arm(lof_jax.triangulate_structural), "keypoints weights lengths"),
    "limbs": (_structural_with_limbs, "keypoints weights lengths points directions limb_weights"),
    "stochastic": (_stochastic, "keypoints weights"),
    "affinity": (
        _on_arm(triangulate_with_affinity),
        "keypoints weights points flat_directions limb_weights",
    ),
    "co_fix": _co_fix("auto"),
    "co_fix_fft": _co_fix("fft"),
    "co_fix_direct": _co_fix("direct"),
}


def problem(name, poses):
    """The solver, one rig, and arrays with one batch axis. No two poses are alike."""
    solver, wanted = SOLVERS[name]
    skeleton, random = MAIN_JOINTS if name == "stochastic" else ARM, _random()
    cameras = jax.tree.map(np.asarray, rig((0, 70, 150)))
    if name == "lens":
        cameras = dataclasses.replace(cameras, distortion=np.full((3, 4), 0.01, "f4"))
    truth = dance(poses)[:, [H36M.joint_names.index(joint) for joint in skeleton.joint_names]]
    local = np.einsum("vab,pjb->pvja", cameras.R, truth) + cameras.t[:, None]
    pixels = np.einsum("vab,pvjb->pvja", cameras.K, local / local[..., 2:])[..., :2]
    pixels += random.normal(0, 3, pixels.shape)
    parents, children = skeleton.limbs.T
    along = pixels[:, :, children] - pixels[:, :, parents]
    arrays = {
        "keypoints": pixels,
        "weights": random.uniform(0.5, 1, pixels.shape[:-1]),
        "lengths": np.linalg.norm(truth[:, children] - truth[:, parents], axis=-1),
        "points": pixels[:, :, parents] + along / 2,
        "directions": local[:, :, children] - local[:, :, parents],
        "flat_directions": along / np.linalg.norm(along, axis=-1, keepdims=True),
        "limb_weights": random.uniform(0.05, 0.1, along.shape[:-1]),
        "heatmaps": random.uniform(0, 1, (poses, 3, 4, 4, 3)),
        "fields": random.normal(0, 1, (poses, 3, 4, 4, 2, 3)),
    }
    return solver, cameras, [arrays[key].astype("f4") for key in wanted.split()]


def with_gradient(solver):
    """The result, and the gradient of its sum of squares with respect to every argument."""

    def both(*arguments):
        result, pull_back = jax.vjp(solver, *arguments)
        return result, pull_back(jax.tree.map(lambda leaf: 2 * leaf, result))

    return both


def lowered(function, *arguments, platforms=("cuda", "tpu")):
    """The text of the program, which needs no such device to be present."""
    return jax.export.export(function, platforms=platforms)(*arguments).mlir_module()


def rounded_products(program):
    """The matrix products and convolutions that let an accelerator round their factors."""
    products = re.findall(r"stablehlo\.(?:dot_general|dot|convolution)\b.*", program)
    return [line for line in products if line.count("HIGHEST") < 2]
