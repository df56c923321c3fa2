import itertools

import jax
import numpy as np
import pytest

from lof_jax import InputError
from lof_jax.fields.cofixing import co_fix
from lof_jax.fields.convolution import infer_charges, infer_fields
from lof_jax.fields.regression import regress_joints, regress_limbs
from lof_jax.fields.selection import select_fixes
from lof_jax.fields.targets import field_targets, heatmap_targets, limb_directions
from lof_jax.geometry.epipolar import epipolar_distances
from tests.scenes import H36M, dance, rig

MAP_HW, STRIDE, FRAMES = (48, 40), 8, 16
CAMERAS = rig((-25, 35)).crop((675, 190), (560, 672)).resize((320, 384))
EXTREMITIES = [j for j, name in enumerate(H36M.joint_names) if name.endswith(("wrist", "ankle"))]


@pytest.fixture(scope="module")
def scene():
    poses = dance(FRAMES, fps=1.3, vigour=2)
    poses[..., :2] -= poses[:, 6:7, :2]
    keypoints = np.array(CAMERAS.project(poses))

    @jax.jit
    def maps(points):
        directions = limb_directions(H36M, CAMERAS.to_camera_frame(poses))
        return heatmap_targets(points, MAP_HW), field_targets(H36M, points, directions, MAP_HW)

    return keypoints, *map(np.array, maps(keypoints / STRIDE))


@pytest.fixture(scope="module")
def planted(scene):
    """Heatmaps with a stronger false peak in the first view, and where it is off the line."""
    keypoints, heatmaps, _ = scene
    off_line = epipolar_distances(CAMERAS, keypoints[:, :, H36M.mirror], keypoints)[:, 0, 1]
    cases = (np.array(off_line) > 2 * 30**2) & np.isin(np.arange(17), EXTREMITIES)
    heatmaps = heatmaps.copy()
    heatmaps[:, 0] += 1.25 * heatmaps[:, 0][..., H36M.mirror] * cases[:, None, None]
    return heatmaps, cases


def fix(heatmaps, fields, weights=None):
    weights = np.ones((FRAMES, 2, 17), np.float32) if weights is None else weights
    return map(np.array, co_fix(CAMERAS, H36M, heatmaps, fields, STRIDE, weights))


def test_clean_maps_come_back_bit_for_bit(scene):
    for after, before in zip(fix(*scene[1:]), scene[1:], strict=True):
        np.testing.assert_array_equal(after, before)


def test_false_peaks_are_repaired_and_nothing_else_changes(scene, planted):
    (keypoints, _, fields), (heatmaps, cases) = scene, planted
    fixed, _ = fix(heatmaps, fields)
    before, after = (
        np.linalg.norm(regress_joints(maps, STRIDE) - keypoints, axis=-1)[:, 0][cases]
        for maps in (heatmaps, fixed)
    )
    assert len(before) >= 12
    assert before.min() > 2 * STRIDE
    # A limb's charge lies just past its end, and draws the peak about a map pixel that way.
    assert np.mean(after < 1.5 * STRIDE) >= 0.75
    assert not (fixed != heatmaps).any(axis=(1, 2, 3))[~cases].any()


def test_a_limb_drawn_on_the_wrong_side_too_is_repaired(scene):
    _, heatmaps, fields = scene
    own, other = (H36M.limbs[:, 1].tolist().index(joint) for joint in (10, 15))
    confused = fields.copy()
    confused[:, 0, :, :, own] += 1.5 * fields[:, 0, :, :, other]
    truth, before, after = (
        np.array(regress_limbs(maps, STRIDE).directions[:, 0, own])
        for maps in (fields, confused, list(fix(heatmaps, confused))[1])
    )
    before, after = (
        np.degrees(np.arccos(np.clip((d * truth).sum(-1), -1, 1))) for d in (before, after)
    )
    assert (before > 30).sum() >= 5
    assert np.median(after[before > 30]) < np.median(before[before > 30]) / 4
    assert (after <= before + 1e-3).all()


def test_a_view_without_weight_is_not_judged(scene, planted):
    weights = np.ones((FRAMES, 2, 17), np.float32)
    weights[:, 1] = 0
    np.testing.assert_array_equal(next(fix(planted[0], scene[2], weights)), planted[0])


def test_nan_stays_in_its_own_map(scene, planted):
    heatmaps = planted[0].copy()
    heatmaps[:, 1, 3, 3, 9] = np.nan
    fixed, fields = fix(heatmaps, scene[2])
    expected = next(fix(planted[0], scene[2]))
    expected[:, 1, 3, 3, 9] = np.nan
    np.testing.assert_array_equal(fixed, expected)
    np.testing.assert_array_equal(fields, scene[2])


def test_empty_fields_fix_nothing(scene, planted):
    np.testing.assert_array_equal(next(fix(planted[0], 0 * scene[2])), planted[0])


def test_channels_first_maps_are_refused(scene):
    with pytest.raises(InputError, match=r"height, width, 17"):
        co_fix(CAMERAS, H36M, np.moveaxis(scene[1], -1, 2), scene[2])


@pytest.mark.parametrize("method", ["products", "fft", "direct"])
def test_every_convolution_gives_the_sums_that_define_it(method):
    fields = np.random.default_rng(0).normal(size=(3, 2, 5, 7)).astype(np.float32)
    pixels = np.stack(np.meshgrid(np.arange(7), np.arange(5)))
    towards = pixels[:, :, :, None, None] - pixels[:, None, None]
    towards = towards / np.maximum(np.linalg.norm(towards, axis=0), 1) ** 1.5
    np.testing.assert_allclose(
        jax.jit(lambda maps: infer_fields(maps, 0.5, method))(fields[:, 0]),
        np.einsum("nij,aijkl->nakl", fields[:, 0], towards),
        atol=1e-4,
    )
    np.testing.assert_allclose(
        jax.jit(lambda maps: infer_charges(maps, 0.5, method))(fields),
        np.einsum("nakl,aijkl->nij", fields, towards),
        atol=1e-4,
    )


def pair_scores(values):
    """Mean squared differences of (view, 2) values: each view's own, and its fix."""
    table = (values[:, None, :, None] - values[None, :, None, :]) ** 2
    table[np.diag_indices(len(values))] = 0
    return table / (len(values) * (len(values) - 1))


select = jax.jit(select_fixes)


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ([[30, 1], [0, 5]], [True, False]),
        ([[30, 1], [-30, 0]], [True, True]),
        ([[30, 16], [0, -5]], [False, False]),
        ([[19, 0], [0, 5]], [False, False]),
    ],
    ids=["the best", "both", "not effective", "not necessary"],
)
def test_the_three_rules(values, expected):
    assert select(pair_scores(np.array(values, float)), 400.0).tolist() == expected


def test_selection_finds_the_best_of_all_subsets():
    random = np.random.default_rng(0)
    for _ in range(20):
        values = random.permuted(random.normal(size=(5, 2)) * [1, 30], axis=1)
        subsets = np.array(list(itertools.product([0, 1], repeat=5)))
        variances = values[np.arange(5), subsets].var(axis=1)
        expected = subsets[variances.argmin()] * (variances.min() < variances[0] / 4)
        np.testing.assert_array_equal(select(pair_scores(values), 0.0), expected)


def test_thirty_one_views_are_searched_by_descent():
    random = np.random.default_rng(0)
    wrong = random.random(31) < 0.3
    good, bad = random.normal(size=31), random.choice([-1, 1], 31) * random.uniform(30, 90, 31)
    values = np.where(wrong[:, None], np.c_[bad, good], np.c_[good, bad])
    np.testing.assert_array_equal(select(pair_scores(values), 400.0), wrong)
