"""The report, in a real browser that is offline."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import lof_jax
from lof_jax.cli import main
from lof_jax.io.motion.annotated import CAMERA_ACCURACY, AnnotatedMotion, Finding
from lof_jax.kinematics.angles import joint_angles
from lof_jax.kinematics.gait import find_gait, legs_of
from lof_jax.viewer.report import write_group_report, write_report
from tests import scenes
from tests.bodies import true_trial
from tests.conftest import unavailable

UP = np.array([0, 0, 1.0])
MARKUP = "</script><b id=bold>$x & é"
WRIST = scenes.H36M.joint_names.index("left_wrist")
_PIXELS_WHERE = """(canvas, [low, high]) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const found = [];
  for (let i = 0; i < data.length; i += 4) {
    if (data[i + 3] > 50 && low.every((v, c) => data[i + c] >= v && data[i + c] <= high[c])) {
      found.push([(i / 4) % width, Math.floor(i / 4 / width)]);
    }
  }
  return found;
}"""
_PALE_BLUE_IN_EACH_COLUMN = """(canvas) => {
  const { data, width } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
  const counts = Array(width).fill(0);
  for (let i = 0; i < data.length; i += 4) {
    counts[(i / 4) % width] += data[i + 3] > 30 && data[i + 3] < 60 && data[i + 2] > data[i] + 150;
  }
  return counts;
}"""
ORANGE, BLUE, PURPLE, RED = (255, 150, 30), (60, 170, 255), (180, 140, 255), (255, 84, 112)


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        unavailable("There is no chromium on PATH.")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def show(browser, tmp_path):
    """Opens a report. Any error on the page, and any request that it makes, fails the test."""
    page = browser.new_page(viewport={"width": 1200, "height": 760}, offline=True)
    page.set_default_timeout(120_000)
    path, trouble = tmp_path / "report.html", []
    page.on("pageerror", trouble.append)
    page.on("console", lambda said: said.type == "error" and trouble.append(said.text))
    page.on("request", lambda sent: sent.url == path.as_uri() or trouble.append(sent.url))

    def show(source):
        if isinstance(source, AnnotatedMotion):
            write_report(path, source, MARKUP)
        elif isinstance(source, dict):
            write_group_report(path, source, "take")
        else:
            assert main(["view", str(source), "-o", str(path)]) == 0
        page.goto(path.as_uri())
        page.wait_for_selector("#joint")
        page.wait_for_function("() => document.getElementById('grid').textContent")
        return page

    yield show
    page.close()
    assert not trouble


def take(frames):
    """At 60 Hz. In the last 20 frames the left wrist is uncertain, then filled in, then missing."""
    positions = scenes.dance(frames, fps=60)
    views, sigma = np.full((frames, 17), 2), np.full((frames, 17), 0.01)
    sigma[-20:-10, WRIST], views[-10:, WRIST], positions[-1, WRIST] = 0.08, 0, np.nan
    errors = np.ones((frames, 2, 17)) * [[2.0], [7.0]]
    errors[:, :, :3], errors[:, :, 3] = np.nan, 500
    errors[frames // 7, 1] = 90
    cameras = dataclasses.replace(scenes.rig(), names=("cam1", MARKUP))
    motion = lof_jax.Motion(positions, scenes.H36M, 60, views, sigma)
    return AnnotatedMotion(motion, UP, cameras, errors, (Finding("camera_order", MARKUP),))


def figures(page, title, row):
    """The cells of a row of a plot's table."""
    card = page.locator(f".card:has(h3:has-text('{title}'))")
    cells = card.locator("tbody tr").nth(row).locator("td").all_text_contents()
    return [float(cell.replace("−", "-").replace("–", "nan")) for cell in cells]


def pixels(page, colour, canvas="#scene"):
    bounds = [[value + slack for value in colour] for slack in (-6, 6)]
    return np.array(page.locator(canvas).evaluate(_PIXELS_WHERE, bounds)).reshape(-1, 2)


def drag(page, target, start, end):
    page.locator(target).first.scroll_into_view_if_needed()
    box = page.locator(target).first.bounding_box()
    for share, button in ((start, page.mouse.down), (end, page.mouse.up)):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 0.6 * box["height"])
        button()


def test_the_body_is_drawn_unmirrored_marked_and_orbited(show):
    page = show(take(100))
    page.click("text=Front")
    assert pixels(page, ORANGE)[:, 0].mean() > pixels(page, BLUE)[:, 0].mean() + 30
    for frame, marks in ((0, [False, False]), (85, [True, False]), (95, [False, True])):
        page.fill("#scrub", str(frame))
        assert [len(pixels(page, colour)) > 10 for colour in (RED, PURPLE)] == marks
    page.fill("#scrub", "85")
    page.fill("#threshold", "90")
    assert not len(pixels(page, RED))
    expect(page.locator("#quality")).to_contain_text("0.5% of joints filled in")

    page.click("text=Front")
    drag(page, "#scene", 0.05, 0.9)
    assert pixels(page, ORANGE)[:, 0].mean() < pixels(page, BLUE)[:, 0].mean() - 30
    page.fill("#scrub", "95")
    x, y = pixels(page, PURPLE).max(axis=0).tolist()
    page.click("#scene", position={"x": x - 5, "y": y - 5})
    expect(page.locator("#joint-choice")).to_have_value("left_wrist")


def test_the_figures_are_the_motions_and_names_stay_text(show):
    annotated = take(100)
    page = show(annotated)
    assert page.locator("#bold").count() == 0
    for place in ("h1", ".finding.fault", "#reprojection tbody"):
        expect(page.locator(place)).to_contain_text(MARKUP)
    page.fill("#scrub", "40")
    page.keyboard.press("ArrowRight")
    expect(page.locator("#clock")).to_have_text("0.683 s · frame 41")
    knee = next(a for a in joint_angles(annotated.motion, UP) if a.kind == "Knee flexion")
    knee = np.degrees(knee.radians)
    expected = [knee[41], knee.mean(), knee.std(ddof=1), knee.min(), knee.max()]
    assert figures(page, "Knee flexion", 0) == pytest.approx(expected, abs=0.06)
    assert figures(page, "Each camera", 1) == pytest.approx([7, 7.83, 8.3, 7, 90], abs=0.06)
    assert figures(page, "Bones", 0) == pytest.approx([422, 422, 0, 422, 422], abs=0.3)
    page.select_option("#joint-choice", "left_wrist")
    page.fill("#scrub", "99")
    assert np.isnan(figures(page, "Position", 0)[0])

    with page.expect_download() as download:
        page.click("text=Save as CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    np.testing.assert_allclose([float(row["Knee flexion left"]) for row in rows], knee, atol=0.006)
    assert rows[99]["Elbow flexion left"] == ""


def test_ten_minutes_play_and_zoom_and_hide_no_spike(show):
    page = show(take(36000))
    expect(page.locator("#facts")).to_contain_text("10 min 0 s · 36,000 frames at 60 Hz")
    assert pixels(page, (204, 121, 167), "#reprojection canvas")[:, 1].min() < 40
    drag(page, "#reprojection .chart", 0.7, 0.75)
    assert figures(page, "Each camera", 1) == [7, 7, 0, 7, 7]
    start = page.input_value("#scrub")
    assert 23000 < int(start) < 26000
    page.click("#play")
    page.wait_for_function(f"() => document.getElementById('scrub').value > {start} + 5")
    page.click("#play")
    page.click("#unzoom")
    assert figures(page, "Each camera", 1)[-1] == 90


@pytest.mark.parametrize(
    ("name", "clock", "marker", "millimetres"),
    [
        ("pose2sim.trc", "0.017 s · frame 1", "RHip", [-65, 901.5, -1400.6]),
        ("running.c3d", "2.210 s · frame 443", "LHeadTamp", [524.1, 799.8, 1623.3]),
    ],
)
def test_the_samples_show_their_values(show, shared, name, clock, marker, millimetres):
    page = show(shared / "formats" / "motion" / name)
    expect(page.locator("#clock")).to_have_text(clock)
    expect(page.locator("#joint-choice")).to_have_value(marker)
    assert [figures(page, "Position", axis)[0] for axis in range(3)] == millimetres


@pytest.mark.parametrize("position", [0.00123, np.nan])
def test_one_frame_of_a_tiny_subject_or_of_nothing(show, tmp_path, position):
    positions = np.array([[[position] * 3, [2 * position] * 3]])
    np.savez(tmp_path / "m.npz", positions=positions, joint_names=[MARKUP, "constructor"])
    page = show(tmp_path / "m.npz")
    assert figures(page, "Position", 0)[0] == pytest.approx(1000 * position, nan_ok=True)
    expect(page.locator("#findings")).to_contain_text("records no check")


def fitted(shared, trial, **changes):
    kinematics, motion = true_trial(shared, trial)
    return AnnotatedMotion(motion, UP, kinematics=dataclasses.replace(kinematics, **changes))


def test_the_models_angles_have_signs_and_bands_and_no_held_one_is_plotted(show, shared):
    annotated = fitted(shared, "squat", held=("pro_sup_l", "pro_sup_r", "ankle_angle_l"))
    kinematics = annotated.kinematics
    column = kinematics.body.coordinate_names.index("knee_angle_r")
    kinematics.coordinates[:, column], kinematics.sigma[:, column] = np.radians([[-7], [30]])
    kinematics.coordinates[100:200] = kinematics.sigma[100:200] = np.nan
    page = show(annotated)
    assert figures(page, "Knee flexion", 1) == [-7, 30, -7, 0, -7, -7]
    expect(page.locator("#held")).to_contain_text("left ankle dorsiflexion, forearm pronation.")
    assert page.locator("h3", has_text="Forearm").count() == 0
    assert page.locator(".card:has-text('Ankle dorsi') tbody th").all_text_contents() == ["right"]
    assert page.locator("#gait, #contacts:visible").count() == 0

    canvas = page.locator("canvas[aria-label='Knee flexion']")
    columns = np.array(canvas.evaluate(_PALE_BLUE_IN_EACH_COLUMN))
    assert columns[60] > 30
    assert columns[round(44 + (len(columns) - 52) * 150 / 360)] == 0
    with page.expect_download() as download:
        page.click("text=Save as CSV")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    assert [rows[frame]["Knee flexion right sigma"] for frame in (0, 150)] == ["30.00", ""]


def test_a_run_shows_its_steps_and_cycles(show, shared):
    annotated = fitted(shared, "run")
    gait = find_gait(legs_of(annotated.kinematics))
    page = show(annotated)
    expect(page.locator("#gait h3")).to_have_text("Running")
    for row, figure in ((0, gait.figures().speed), (2, gait.figures().step_length)):
        cell = page.locator("#gait tbody tr").nth(row).locator("td").first
        expect(cell).to_have_text(f"{figure.mean:.2f} ± {figure.sd:.2f} ({figure.count})")

    column = annotated.kinematics.body.coordinate_names.index("knee_angle_r")
    curves = np.degrees(gait.curves(annotated.kinematics.coordinates[:, column], 1))
    knee = curves.mean(axis=0)
    expected = [knee[0], knee.min(), knee.max(), np.ptp(knee), len(curves)]
    shown = figures(page.locator("#running-cycle"), "Knee flexion", 1)
    assert shown == pytest.approx(expected, abs=0.06)

    width = page.locator("#contacts").bounding_box()["width"]
    painted = set(pixels(page, (20, 132, 220), "#contacts canvas")[:, 0].tolist())
    for side, strike, toe_off in gait.contacts[2:-2]:
        assert (round(width * (strike + toe_off) / 2 / 200) in painted) == (side == 1)
    with page.expect_download() as download:
        page.click("text=Save the steps")
    rows = list(csv.DictReader(download.value.path().read_text().splitlines()))
    steps = [
        [float(row[key]) for key in ("strike_s", "step_length_m")] for row in rows if row["gait"]
    ]
    np.testing.assert_allclose(steps, [[s.end / 60, s.length] for s in gait.steps], atol=0.001)


def test_a_single_step_has_figures_and_no_cycle(show, shared):
    page = show(fitted(shared, "walk"))
    expect(page.locator("#gait")).to_contain_text("1 steady step.")
    assert page.locator(".cycle").count() == 0


def visitor(stay, place=0.0, frames=100):
    """Present only in the slice `stay`, at `place` metres along x."""
    positions = np.full((frames, 17, 3), np.nan)
    positions[stay] = (scenes.dance(frames, fps=60) + np.array([place, 0, 0]))[stay]
    return AnnotatedMotion(lof_jax.Motion(positions, scenes.H36M, 60), UP)


def test_a_late_start_is_skipped_and_the_cameras_accuracy_is_no_fault(show):
    findings = (Finding(CAMERA_ACCURACY, "Trust their angles to 2°."),)
    page = show(dataclasses.replace(visitor(np.s_[60:]), findings=findings))
    expect(page.locator("#clock")).to_have_text("1.000 s · frame 60")
    assert len(pixels(page, ORANGE)) > 100
    assert pixels(page, (224, 116, 0), "#angles canvas >> nth=0")[:, 0].min() < 50
    assert page.locator(".fault, #people:visible, #everyone:visible, #absent:visible").count() == 0
    expect(page.locator(".finding.sound")).to_contain_text("found no fault")
    expect(page.locator(".finding.information")).to_contain_text("Trust their angles")
    page.fill("#scrub", "10")
    expect(page.locator("#absent")).to_be_visible()


def test_picking_among_eight_shows_their_plots_and_goes_to_where_they_are(show):
    people = {n: visitor(np.s_[10 * n + 5 : 10 * n + 25], place=n) for n in range(8)}
    people[7] = dataclasses.replace(people[7], findings=(Finding("extrinsics", "Moved."),))
    page = show(people)

    def assert_shown(number, frame):
        expect(page.locator("#people [aria-pressed=true]")).to_have_text(f"Person {number}")
        assert page.input_value("#scrub") == str(frame)
        x = 1000 * people[number].motion.positions[frame, WRIST, 0]
        assert figures(page, "Position", 0)[0] == pytest.approx(x, abs=0.11)
        assert page.locator(".fault").count() == (number == 7)

    page.select_option("#joint-choice", "left_wrist")
    assert_shown(0, 5)
    page.focus("#people button >> nth=6")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    assert_shown(7, 75)
    page.keyboard.press("6")
    assert_shown(6, 75)
    page.keyboard.press("2")
    assert_shown(2, 25)
    # Only the bones of person 1 are this pink, and the lowest of them is a foot.
    pink = np.array(
        page.locator("#scene").evaluate(_PIXELS_WHERE, [[245, 80, 200], [255, 100, 220]])
    )
    x, y = pink[pink[:, 1].argmax()].tolist()
    page.click("#scene", position={"x": x, "y": y})
    assert_shown(1, 25)


def test_people_with_and_without_a_body_share_a_report(show, shared):
    runner = fitted(shared, "run")
    frames = runner.motion.num_frames
    page = show({3: visitor(np.s_[:], frames=frames), 4: runner, 9: visitor(np.s_[:0], 0, frames)})
    for key, has_body in (("4", True), ("9", False), ("4", True), ("3", False)):
        page.keyboard.press(key)
        assert page.locator("#gait, #contacts:visible, nav [href='#gait']").count() == 3 * has_body
        assert page.locator("#absent").is_visible() == (key == "9")
    with page.expect_download() as download:
        page.click("text=Save as CSV")
    assert download.value.suggested_filename == "take_person3-angles.csv"
