"""The simulated takes behind the accuracy tables, and the readers of their motion capture."""

import subprocess

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from experiments.data import simulator
from experiments.data.mocap_formats import amc_points, bvh_points
from experiments.data.sources import Repository
from lof_jax import Motion, get_skeleton

H36M = get_skeleton("h36m17")
POSE = np.random.default_rng(0).uniform([-1.5, -1.5, 0], [1.5, 1.5, 1.8], (17, 3))
STILL = Motion(np.tile(POSE, (3000, 1, 1)), H36M, 30.0)
INCH_UNIT = 0.0254 / 0.45


def filmed(seed, take="wide"):
    random = simulator.generator(seed, take)
    cameras = simulator.stereo_rig(random, simulator.RIGS["wide"])
    return cameras, simulator.faulty_detections(random, cameras, STILL)


def test_a_take_follows_from_its_seed_and_name():
    def numbers(*key):
        cameras, seen = filmed(*key)
        assert seen.limbs is not None
        arrays = cameras.R, seen.keypoints, seen.confidences, seen.limbs.directions
        return b"".join(np.asarray(each).tobytes() for each in arrays)

    assert len({numbers(0), numbers(0), numbers(1), numbers(0, "narrow")}) == 3


@pytest.mark.parametrize("degrees", simulator.RIGS.values())
def test_the_cameras_stand_upright_on_a_circle_and_aim_at_its_axis(degrees):
    cameras = simulator.stereo_rig(np.random.default_rng(0), degrees)
    R, t = np.asarray(cameras.R, float), np.asarray(cameras.t, float)
    first, second = -np.einsum("vba,vb->va", R, t)[:, :2] @ [1, 1j]

    np.testing.assert_allclose([abs(first), abs(second)], 5.5, atol=1e-4)
    np.testing.assert_allclose(np.angle(second / first, deg=True), degrees, atol=1e-3)
    np.testing.assert_allclose(Rotation.from_matrix(R).as_matrix(), R, atol=1e-6)
    np.testing.assert_allclose((R @ simulator.AIM + t)[:, :2], 0, atol=1e-5)
    assert (R[:, 1, 2] < -0.9).all()


def test_detections_scatter_about_the_true_projections_as_the_manual_says():
    cameras, seen = filmed(0)
    local = np.einsum("vab,jb->vja", np.asarray(cameras.R), POSE) + np.asarray(cameras.t)[:, None]
    flat = local[..., :2] / local[..., 2:]
    squared = np.sum(flat**2, axis=-1, keepdims=True)
    errors = seen.keypoints - (1200 * flat * (1 - 0.08 * squared + 0.03 * squared**2) + [955, 545])
    assert np.abs(np.nanmedian(errors, axis=0)).max() < 1
    assert 1.4826 * np.nanmedian(np.abs(errors)) == pytest.approx(np.hypot(1.5, 3), rel=0.1)
    assert np.isnan(errors).mean() == pytest.approx(0.015, rel=0.3)

    assert seen.limbs is not None
    limbs = local[:, H36M.limbs[:, 1]] - local[:, H36M.limbs[:, 0]]
    cosines = np.sum(seen.limbs.directions * limbs, axis=-1) / np.linalg.norm(limbs, axis=-1)
    assert np.degrees(np.arccos(np.median(cosines))) == pytest.approx(14, abs=1)


def test_a_bone_turns_about_its_own_axes_in_both_formats():
    asf = """:bonedata
      begin
        name thigh
        direction 0 -1 0
        length 2
        axis 0 90 0 XYZ
        dof rx
      end
    :hierarchy
      begin
        root thigh
      end"""
    amc = ":DEGREES\n1\nroot 1 5 0 0 0 0\nthigh 0\n2\nroot 1 5 0 0 0 0\nthigh 90\n"
    bvh = """HIERARCHY ROOT Hips { OFFSET 0 0 0
      CHANNELS 6 Xposition Yposition Zposition Zrotation Yrotation Xrotation
      End Site { OFFSET 0 -2 0 } }
    MOTION
    Frames: 2
    Frame Time: 0.01
    1 5 0 0 0 0
    1 5 0 0 90 90"""
    for knee in amc_points(asf, amc, np.s_[:])["thigh"], bvh_points(bvh, np.s_[:])["Site"]:
        np.testing.assert_allclose(knee / INCH_UNIT, [[1, 3, 0], [-1, 5, 0]], atol=1e-9)


def test_a_missing_clone_or_commit_is_named_with_its_remedy(tmp_path):
    source = Repository("someone/takes", "0" * 40, "walk")
    with pytest.raises(SystemExit, match=r"git clone \S+/someone/takes"):
        source.read(tmp_path, "walk.trc")
    subprocess.run(["git", "init", "--quiet", tmp_path / "takes"], check=True)
    with pytest.raises(SystemExit, match="Clone someone/takes again"):
        source.read(tmp_path, "walk.trc")
