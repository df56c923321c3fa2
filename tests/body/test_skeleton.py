import numpy as np
import pytest

from lof_jax import InputError, Skeleton, get_skeleton, skeleton_for
from lof_jax.body.anatomy import SKELETON_NAMES


def test_the_papers_skeletons_have_their_published_trees():
    assert get_skeleton("h36m17").parents == (
        1,
        2,
        6,
        6,
        3,
        4,
        -1,
        6,
        7,
        16,
        11,
        12,
        8,
        8,
        13,
        14,
        8,
    )
    assert get_skeleton("totalcapture16").parents == (
        -1,
        0,
        1,
        2,
        0,
        4,
        5,
        0,
        7,
        8,
        8,
        10,
        11,
        8,
        13,
        14,
    )


@pytest.mark.parametrize("name", SKELETON_NAMES)
def test_a_built_in_skeleton_is_one_tree_with_rigid_long_bones(name):
    skeleton = get_skeleton(name)
    assert str(skeleton.num_joints) in name
    assert skeleton.parents.count(-1) == 1
    index = skeleton.joint_names.index
    shin, sign = skeleton.find_limbs(np.array([[index("left_knee"), index("left_ankle")]]))
    assert sign == 1
    assert skeleton.rigid[shin[0]]
    assert skeleton.mirror[index("left_wrist")] == index("right_wrist")


def test_known_names_get_a_tree_and_unknown_ones_stand_alone():
    skeleton = skeleton_for(["left_wrist", "tail", "left_shoulder", "left_hip"])
    assert skeleton.parents == (2, -1, 3, -1)
    assert skeleton.rigid == (False, False)


def test_limbs_may_come_in_any_order_and_direction():
    limbs = np.array([[3, 2], [0, 1], [1, 2]])
    skeleton = Skeleton.from_limbs("abcd", limbs, rigid=[False, True, True])
    assert skeleton.parents == (-1, 0, 1, 2)
    assert skeleton.rigid == (True, True, False)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Skeleton.from_parents("abc", [-1, 2, 1]), "circle"),
        (lambda: Skeleton.from_parents("aab", [-1, 0, 1]), "own name"),
        (lambda: Skeleton.from_parents("ab", [-1, 5]), "joint's index"),
        (lambda: Skeleton.from_limbs("abc", np.array([[0, 1], [1, 2], [2, 0]])), "loop"),
        (lambda: get_skeleton("h36m"), "Choose from h36m17"),
    ],
)
def test_bad_skeletons_are_refused(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
