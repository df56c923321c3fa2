import pytest

import lof_jax
from lof_jax.body.anatomy import SKELETON_NAMES
from lof_jax.body.humanity import why_not_a_body
from lof_jax.body.landmarks import carrier_of
from tests import scenes

POSITIONS = scenes.dance(20)
NAMES = scenes.H36M.joint_names


@pytest.mark.parametrize("name", SKELETON_NAMES)
def test_every_point_of_every_detector_has_a_segment(name):
    skeleton = lof_jax.get_skeleton(name)
    assert why_not_a_body(skeleton) is None
    assert all(carrier_of(skeleton, joint) for joint in range(skeleton.num_joints))


@pytest.mark.parametrize(
    ("names", "cause"),
    [
        (["thorax_a", "leg_1"], "human joint's name"),
        ([*NAMES, "root_of_tail"], "root_of_tail is an animal's"),
        ([name for name in NAMES if name != "left_hip"], "lack left_hip"),
        ([name for name in NAMES if not name.endswith(("knee", "elbow"))], "any knee or elbow"),
    ],
)
def test_the_names_alone_can_rule_a_body_out(names, cause):
    assert cause in why_not_a_body(lof_jax.skeleton_for(names))


def test_so_can_its_size_and_its_proportions():
    assert why_not_a_body(scenes.H36M, POSITIONS) is None
    assert "m tall" in why_not_a_body(scenes.H36M, POSITIONS / 10)
    long_backed = POSITIONS.copy()
    long_backed[:, scenes.H36M.is_part("shoulder", "elbow", "wrist"), 2] += 0.8
    assert "times as long" in why_not_a_body(scenes.H36M, long_backed)
