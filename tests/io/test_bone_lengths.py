import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.io.bone_lengths import read_bone_lengths
from tests.scenes import H36M


def read(tmp_path, text, encoding="utf-8"):
    (path := tmp_path / "bones.toml").write_text(text, encoding=encoding)
    lengths = read_bone_lengths(path, H36M)
    children = [H36M.joint_names[child] for child in H36M.limbs[:, 1]]
    return {name: size for name, size in zip(children, lengths, strict=True) if np.isfinite(size)}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_named_side_wins_over_both_sides_in_either_order(tmp_path, encoding):
    text = 'units = "cm"\nleft_knee.left_hip = 43\nhip.knee = 42.5\n[pelvis]\nhip = 12\n'
    expected = {"left_knee": 0.43, "right_knee": 0.425, "left_hip": 0.12, "right_hip": 0.12}
    assert read(tmp_path, text, encoding) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("hip.ankle = 0.8", "not a bone of skeleton h36m17.*left_hip.left_knee"),
        ("hip.knee = 0.4\nknee.hip = 0.5", "both orders"),
        ("hip.knee = 0,4", "not valid TOML"),
        ("hip.knee = -0.4", "positive"),
        ("hip.knee = nan", "positive"),
        ("hip.knee = true", "positive"),
        ('hip.knee = "42 cm"', "positive"),
        ("thigh = 0.4", "two joints"),
        ('units = "in"\nhip.knee = 16', "unit 'in'"),
        ('units = "m"', "names no bone"),
        ("format_version = 2", "Upgrade"),
    ],
)
def test_faults_name_the_file_and_the_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=f"bones.toml.*{message}"):
        read(tmp_path, text)
