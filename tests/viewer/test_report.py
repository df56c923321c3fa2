"""The report, in a real browser that is offline."""

import csv
import dataclasses
import shutil

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import lof_jax
from lof_jax.cli import main
from lof_jax.io.motion.annotated import AnnotatedMotion, Finding
from lof_jax.kinematics.angles import joint_angles
from lof_jax.viewer.report import write_report
from tests import scenes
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
    """Now, mean, SD, min and max."""
    card = page.locator(".card", has=page.locator("h3", has_text=title))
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
