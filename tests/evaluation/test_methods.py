"""The methods that `evaluate` runs, on a network whose maps are known."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx

import lof_jax
from lof_jax.datasets.augment import to_input
from lof_jax.datasets.synthetic.source import Synthetic
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions

H36M = lof_jax.get_skeleton("h36m17")
LEFT, RIGHT = (H36M.joint_names.index(f"{side}_ankle") for side in ("left", "right"))
SIDE = 256


class Oracle(nnx.Module):
    """Gives one instant's maps whatever it is shown."""

    def __init__(self, heatmaps, fields):
        self.heatmaps, self.fields = jnp.asarray(heatmaps), jnp.asarray(fields)

    def __call__(self, images):
        views = jnp.arange(len(images)) % len(self.heatmaps)
        return self.heatmaps[views], self.fields[views]


def with_a_false_peak(views):
    """The first view shows the left ankle at the right one too, and more strongly there."""
    pose = Synthetic("test", 2, 16)[0].joints
    example = Synthetic(
        "test", views, 16, clips={"only": pose[None]}, studio_cameras=tuple("1357"[:views])
    )[0]
    joints = example.joints.copy()
    joints[RIGHT, 2] += 0.3
    example = dataclasses.replace(example, joints=joints)
    cameras = to_input(example, H36M, (SIDE, SIDE)).cameras
    points, size = cameras.project(joints) / 4, (SIDE // 4, SIDE // 4)
    heatmaps = np.array(heatmap_targets(points, size, 1.5))
    heatmaps[0, ..., LEFT] += 1.25 * heatmaps[0, ..., RIGHT]
    directions = limb_directions(H36M, cameras.to_camera_frame(joints))
    oracle = Oracle(heatmaps, field_targets(H36M, points, directions, size, 1.5))
    return lof_jax.as_model(oracle, H36M, input_hw=(SIDE, SIDE)), [example]


@pytest.mark.slow
def test_co_fixing_and_bone_lengths_mend_what_they_should():
    report = lof_jax.evaluate(*with_a_false_peak(2), ablation=True, methods=["structural"])
    errors = report["mpjpe_mm"]
    assert errors["compound+co-fixing"] < 0.5 * errors["compound"] < 0.5 * errors["linear"]
    assert errors["structural"] != pytest.approx(errors["linear"], rel=0.02)
    assert report["all_view_field_angle_degrees"] < 0.1 > report["field_angle_degrees"]


@pytest.mark.slow
def test_the_stochastic_method_passes_over_one_wrong_view_of_four():
    errors = lof_jax.evaluate(*with_a_false_peak(4), methods=["linear", "stochastic"])["mpjpe_mm"]
    assert errors["stochastic"] < 0.6 * errors["linear"]


@pytest.mark.parametrize(
    ("method", "message"), [("ransac", "Choose from"), ("stochastic", "three views")]
)
def test_a_method_that_cannot_run_is_refused(method, message):
    with pytest.raises(lof_jax.InputError, match=message):
        lof_jax.evaluate(*with_a_false_peak(2), methods=[method])
