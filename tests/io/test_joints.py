import logging
from pathlib import Path

import numpy as np
import pytest

from lof_jax import InputError, Skeleton, get_skeleton
from lof_jax.io.keypoints.detections import KeypointFile
from lof_jax.io.keypoints.joints import with_common_joints
from lof_jax.io.keypoints.layouts import name_joints
from tests import scenes

# Joints that h36m17 lacks, each beside one that it has, in metres; y is to the left.
BESIDE = {
    "nose": ("head", (0.1, 0, -0.09)),
    "eye": ("head", (0.08, 0.03, -0.06)),
    "ear": ("head", (0, 0.07, -0.07)),
    "heel": ("ankle", (-0.05, 0, -0.05)),
    "big_toe": ("ankle", (0.17, -0.01, -0.06)),
    "small_toe": ("ankle", (0.14, 0.05, -0.06)),
}


def seen_as(layout, degrees=0):
    body = dict(zip(scenes.H36M.joint_names, scenes.dance(20).swapaxes(0, 1), strict=True))
    for name in set(get_skeleton(layout).joint_names) - body.keys():
        side, _, part = name.partition("_")
        base, offset = BESIDE[part or name]
        base = body.get(base, body.get(f"{side}_{base}"))
        body[name] = base + np.multiply(offset, [1, -1 if side == "right" else 1, 1])
    positions = np.stack([body[name] for name in get_skeleton(layout).joint_names], axis=1)
    rig = scenes.rig([degrees])
    local = (positions @ np.array(rig.R[0]).T + np.array(rig.t[0])) * [1200, 1200, 1]
    return local / local[..., 2:]


@pytest.mark.parametrize("degrees", [0, 50, 90, 180])
@pytest.mark.parametrize(
    "layout", ["body25", "body25b", "coco17", "h36m17", "mpii16", "totalcapture16", "halpe26"]
)
def test_proportions_tell_the_layout_and_it_is_said(caplog, layout, degrees):
    with caplog.at_level(logging.INFO):
        names = name_joints(seen_as(layout, degrees), None, "cam1")
    assert names == get_skeleton(layout).joint_names
    assert f"they are {layout}" in caplog.text


def test_what_proportions_cannot_tell_is_asked_and_the_answer_obeyed(caplog):
    scatter = np.random.default_rng(0).uniform(1, 500, (20, 25, 3))
    with pytest.raises(InputError, match=r"body25 or body25b\. Give --skeleton"):
        name_joints(scatter, None, "cam1")
    body25 = get_skeleton("body25")
    assert name_joints(scatter, body25, "cam1") == body25.joint_names
    assert not caplog.text
    assert name_joints(seen_as("body25b"), body25, "cam1") == body25.joint_names
    assert "proportions are those of body25b" in caplog.text


def view(names):
    points = np.arange(1.0, len(names) + 1)[None, :, None].repeat(3, axis=-1)
    return KeypointFile.from_rows(Path("a.csv"), [0], [0], points, names)


def test_parts_meet_by_name_whatever_their_order_and_spelling():
    views = view(["Nose", "Tail base", "Paw"]), view(["tail_base", "nose"])
    first, second = with_common_joints(views, None)
    assert first.joint_names == second.joint_names == ("Nose", "Tail base", "Paw")
    np.testing.assert_array_equal(second.points[0, :, 0], [2, 1, np.nan])
    mouse = Skeleton.from_parents(["nose", "TailBase"], [-1, 0])
    assert with_common_joints(views, mouse)[0].joint_names == ("nose", "TailBase", "Paw")


def test_other_programs_names_for_human_joints_are_known():
    human = view(["RHip", "Right Knee", "ankle_r", "LWrist", "MidHip", "racket"])
    names = with_common_joints([human, human], None)[0].joint_names
    assert names == ("right_hip", "right_knee", "right_ankle", "left_wrist", "pelvis", "racket")


@pytest.mark.parametrize(
    ("part", "is_human"),
    [
        *[(part, False) for part in ("L_B_Paw", "LFPaw", "TailBase", "root of tail", "forepaw_l")],
        *[(part, True) for part in ("tail_bone", "ski_tail_left", "swing", "detail")],
    ],
)
def test_an_animals_hips_and_knees_keep_their_names(part, is_human):
    own = view(["L_Hip", "R_Hip", "L_Knee", "R_Knee", part])
    names = with_common_joints([own, own], None)[0].joint_names
    assert names[0] == ("left_hip" if is_human else "L_Hip")
