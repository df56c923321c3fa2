import dataclasses
import re
import struct
import zlib

import cv2
import jax
import numpy as np
import pytest

import lof_jax
from lof_jax import InputError
from lof_jax.calibration.board.charuco import Charuco
from lof_jax.calibration.board.fit import fit_lens
from lof_jax.calibration.board.lens import focal_bound, settle_lens
from lof_jax.calibration.board.recognition import recognise_board
from lof_jax.calibration.board.recordings import find_recordings
from lof_jax.calibration.board.selection import choose_views
from lof_jax.cli import main
from lof_jax.io.media.video import write_video
from tests import boards
from tests.boards import ACTION, PHONE, SIZE


def assert_is(lens, cameras, view=0):
    """By its focal length, and by where it sends rays all over the picture."""
    assert np.diag(cameras.K[view])[:2] == pytest.approx(lens.focal, rel=0.005)
    pixels = np.indices(SIZE[::-1])[::-1, 60:-59:60, 80:-79:80].reshape(2, -1).T
    seen = cameras.project(lens.rays[pixels[:, 1], pixels[:, 0]])[view]
    assert np.abs(seen - pixels).max() < 2


def test_the_command_measures_a_video_and_a_folder(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("lof_jax.calibration.board.measure._MOST_PICTURES", 12)
    pictures = PHONE.film(boards.charuco(), PHONE.poses(12))
    frames = [np.dstack([picture] * 3) for picture in pictures for _ in range(3)]
    write_video(video := tmp_path / "board_left.mp4", frames, 30)
    other = boards.TrueLens(700, (0.1, 0, 0, 0, 0))
    pictures = [*other.film(boards.checkerboard(), other.poses(8, reach=0.4))]
    folder = boards.save_pictures(tmp_path / "board_right", [*pictures, np.rot90(pictures[0])])

    assert main(["intrinsics", str(video), str(folder), "-o", str(tmp_path / "a.toml")]) == 0
    said = capsys.readouterr()
    assert re.search(r"left: 640×480, ChArUco \(4X4\)\n.*px ±0\.\d%.* 12 views cover", said.out)
    assert "right: 640×480, checkerboard (8×6 squares)" in said.out
    assert "12/12" in said.err
    assert "1 of its pictures are not 640×480" in said.err
    lenses = lof_jax.read_intrinsics(tmp_path / "a.toml")
    assert lenses.names == ("left", "right")
    assert_is(PHONE, lenses, 0)
    assert_is(other, lenses, 1)


def test_a_fisheye_is_measured_and_its_file_reads_back_equal(tmp_path):
    pictures = ACTION.film(boards.charuco(), ACTION.poses(12, span=0.7))
    found = lof_jax.measure_lenses(boards.save_pictures(tmp_path / "a", pictures), fisheye=True)
    assert_is(ACTION, found.cameras)
    assert (found.errors[0] < 0.3, found.warnings) == (True, ())
    lof_jax.write_intrinsics(tmp_path / "a.toml", found.cameras)
    read = lof_jax.read_intrinsics(tmp_path / "a.toml")
    jax.tree.map(np.testing.assert_array_equal, read, found.cameras)


@pytest.mark.parametrize(
    ("drawn", "board"),
    [
        (boards.charuco((8, 6), legacy=True), Charuco("4X4_1000")),
        (boards.charuco((6, 8), "5X5_100"), Charuco("5X5_1000")),
        (255 - boards.charuco((6, 8))[:, ::-1], Charuco("4X4_1000", True, True)),
        (boards.charuco((8, 6), "APRILTAG_36h11"), Charuco("APRILTAG_36h11")),
    ],
)
def test_any_charuco_board_is_recognised_and_its_corners_placed(drawn, board):
    (picture,) = PHONE.film(drawn, poses := [*PHONE.poses(1, span=drawn.shape[1] / 1100, reach=0)])
    assert recognise_board([np.full_like(picture, 99), picture]) == board
    view, (R, t) = board.find(picture), poses[0]
    assert len(view.grid) == 35
    flip = [-1 if board.mirrored else 1, 1]
    flat = (view.grid - view.grid.mean(axis=0)) * flip * 2 * boards.SQUARE / drawn.shape[1]
    assert np.abs(PHONE.cameras.project(flat @ R[:, :2].T + t)[0] - view.pixels).mean() < 0.1


def test_the_written_board_has_its_size_and_is_recognised(tmp_path):
    for name in ("board.png", "board.pdf"):
        assert main(["intrinsics", "--write-board", str(tmp_path / name)]) == 0
    page = cv2.imread(str(tmp_path / "board.png"), cv2.IMREAD_GRAYSCALE)
    png, pdf = (tmp_path / "board.png").read_bytes(), (tmp_path / "board.pdf").read_bytes()
    per_mm = struct.unpack_from(">I", png, png.index(b"pHYs") + 4)[0] / 1000
    view = recognise_board([page]).find(page)
    assert len(view.grid) == 48
    assert np.ptp(view.pixels, axis=0) / per_mm == pytest.approx([5 * 25, 7 * 25], abs=0.05)

    points = np.float64(re.search(rb"MediaBox \[0 0 (\S+) (\S+)\]", pdf).groups())
    assert points / 72 * 25.4 == pytest.approx(np.divide(page.shape[::-1], per_mm), abs=0.01)
    assert (points <= [595.3, 792]).all()
    assert zlib.decompress(pdf.rpartition(b">>\nstream\n")[2]) == page.tobytes()


def test_the_fit_is_opencvs():
    views = PHONE.views(PHONE.poses(10))
    corners = [[np.float32(getattr(view, key)) for view in views] for key in ("points", "pixels")]
    error, K, terms, *_ = cv2.calibrateCamera(*corners, SIZE, None, None)
    fit = fit_lens(views, SIZE, fisheye=False)
    assert fit.error == pytest.approx(error, rel=1e-4)
    np.testing.assert_allclose(fit.K, K, atol=0.01)
    np.testing.assert_allclose(fit.parameters[4:], terms.ravel(), atol=1e-3)


def test_the_bounds_hold_and_are_not_idle():
    ratios = []
    for seed in range(20):
        fit, _ = settle_lens(PHONE.views(PHONE.poses(8, seed=seed), 0.3, seed), SIZE, False)
        ratios.append(abs(fit.focal_length / PHONE.focal - 1) / focal_bound(fit))
    assert np.sum(np.array(ratios) > 1) <= 2
    assert np.median(ratios) > 0.1


def test_a_bent_view_and_a_stray_corner_are_dropped():
    views = PHONE.views(PHONE.poses(12))
    views[3].pixels[:, 0] += 0.4 * (views[3].grid[:, 1] - 2.5) ** 2
    views[5].pixels[7] += 6
    fit, warnings = settle_lens(views, SIZE, False)
    assert (len(fit.views), warnings) == (11, [])
    assert fit.error < 0.15
    assert fit.focal_length == pytest.approx(PHONE.focal, rel=0.003)


def test_blurred_and_repeated_views_are_passed_over():
    views = PHONE.views(PHONE.poses(10))
    soft = [dataclasses.replace(view, blur=3) for view in views]
    smeared = [dataclasses.replace(view, blur=9) for view in PHONE.views(PHONE.poses(3, seed=1))]
    assert choose_views([*soft, *views, *smeared], SIZE) == views


@pytest.mark.parametrize(
    ("lens", "poses", "warning"),
    [
        (PHONE, {"reach": 0.1, "span": 0.4}, r"covered \d+% of the picture"),
        (PHONE, {"tilt": 7}, "tilt varies by only 1[345]°"),
        (boards.TrueLens(270, (0, 0, 0, 0), True), {"reach": 0.9}, "Give --fisheye"),
    ],
)
def test_a_doubtful_lens_has_a_warning(lens, poses, warning):
    _, warnings = settle_lens(lens.views(lens.poses(12, **poses)), SIZE, False)
    assert re.search(warning, " ".join(warnings))


def test_a_misread_view_does_not_hide_a_fisheye():
    views = ACTION.views(ACTION.poses(12, reach=0.8))
    views[0].pixels[::2] += 40
    assert "Give --fisheye" in settle_lens(views, SIZE, False)[1][0]


@pytest.mark.parametrize("seed", range(3))
def test_a_board_that_is_never_tilted_is_refused(seed):
    with pytest.raises(InputError, match="tilted by about 30°"):
        settle_lens(PHONE.views(PHONE.poses(12, tilt=0, seed=seed), 0.2), SIZE, False)


def test_a_board_that_never_moves_is_refused():
    with pytest.raises(InputError, match="1 different position,"):
        settle_lens(choose_views(PHONE.views([*PHONE.poses(1)] * 30), SIZE), SIZE, False)


def test_a_polynomial_that_would_fold_beyond_the_board_does_not():
    lens = boards.TrueLens(330, (0.2, -0.28, 0, 0, 0.15))
    views = lens.views(lens.poses(15, reach=0.2, span=0.35))
    assert fit_lens(views, SIZE, False).refitted(2).folds(SIZE)
    fit, _ = settle_lens(views, SIZE, False)
    assert fit.focal_length == pytest.approx(330, rel=0.01)
    cameras = lof_jax.Cameras.from_arrays(fit.K, np.eye(3), np.zeros(3), fit.parameters[4:])
    assert np.isfinite(cameras.rays(np.float32([[[0, 0], [639, 479], [0, 479]]]))).all()


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ("board_left.mov board_right.mov notes.txt", {"left": 1, "right": 1}),
        ("cam1/a.mp4 cam1/a_001.png cam2/a.mp4", {"cam1": 1, "cam2": 1}),
        ("left01.jpg left02.jpg right01.jpg right02.jpg", {"left": 2, "right": 2}),
        (
            "extrinsics/cam01.png intrinsics/int_cam01_img/x.jpg intrinsics/int_cam01_img/y.PNG "
            "intrinsics/int_cam02_img/z.jpg intrinsics/int_cam02_img/._z.jpg",
            {"cam01": 2, "cam02": 1},
        ),
    ],
)
def test_cameras_are_found_and_named(tmp_path, files, expected):
    for file in files.split():
        (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / file).write_text("content")
    assert {name: len(r.files) for name, r in find_recordings(tmp_path).items()} == expected


def test_bad_input_is_refused_and_no_input_replaced(tmp_path, capsys):
    folder = boards.save_pictures(tmp_path / "room", [np.full((48, 64), 99, np.uint8)] * 2)
    (tmp_path / "link.toml").symlink_to(folder / "a.png")
    for arguments, cause in (
        ([folder, "-o", tmp_path / "a.toml"], "no checkerboard or ChArUco board"),
        ([folder, "-o", tmp_path / "link.toml"], "also an input"),
        ([folder, "--write-board", folder / "a.png"], "Give it alone"),
        ([folder], "There is no output"),
    ):
        assert main(["intrinsics", *map(str, arguments)]) == 2
        assert cause in capsys.readouterr().err
    assert cv2.imread(str(folder / "a.png")).shape == (48, 64, 3)
