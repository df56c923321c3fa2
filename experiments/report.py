"""How the report copes with a long take: `python -m experiments.report`. It needs Chromium."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, sync_playwright

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.forward_kinematics import Body
from lof_jax.geometry.cameras import Cameras
from lof_jax.io.motion.annotated import AnnotatedMotion
from lof_jax.take import Kinematics, Motion
from lof_jax.viewer.report import write_report

FPS, VIEWS, ROUNDS = 60, 4, 3
PICTURES = 60
_WAIT_FOR_PICTURES = """async (count) => {
  while (count--) await new Promise(requestAnimationFrame);
}"""


def restless_take(seconds: int) -> AnnotatedMotion:
    """33 joints that never rest, with noise in every series, so that little deflates."""
    random, skeleton = np.random.default_rng(0), get_skeleton("blazepose33")
    shape = seconds * FPS, skeleton.num_joints
    pose = random.uniform([-0.3, -0.3, 0], [0.3, 0.3, 1.7], (shape[1], 3))
    phases = np.arange(shape[0])[:, None, None] / FPS * random.uniform(1, 6, pose.shape)
    positions = pose + 0.1 * np.sin(phases) + random.normal(0, 0.001, phases.shape)
    views = np.where(np.sin(phases[..., 0] / 9) > 0.99, 0, VIEWS)
    sigma = random.uniform(0.01, 0.02, shape) + 0.06 * (views == 0)
    K = [[1200, 0, 960], [0, 1200, 540], [0, 0, 1]]
    level = [[1, 0, 0], [0, 0, -1], [0, 1, 0]]
    cameras = Cameras.from_arrays(K, level, [[view - 1.5, 1, 4] for view in range(VIEWS)])
    errors = random.gamma(2, 3, (shape[0], VIEWS, shape[1]))
    up, feet = np.array([0, 0, 1.0]), [name.endswith("ankle") for name in skeleton.joint_names]
    motion = Motion(positions, skeleton, FPS, np.where(feet, VIEWS, views), sigma)
    return AnnotatedMotion(motion, up, cameras, errors, kinematics=endless_walk(shape[0], up))


def endless_walk(frames: int, up: np.ndarray) -> Kinematics:
    """Two steps a second, with all 30 angles and their `sigma` noisy."""
    random, index = np.random.default_rng(0), Body.coordinate_names.index
    seconds = np.arange(frames) / FPS
    phases = 2 * np.pi * seconds[:, None] + random.uniform(0, 6, 33)
    coordinates = 0.05 * np.sin(phases) + random.normal(0, 0.002, phases.shape)
    coordinates[:, index("pelvis_tx")], coordinates[:, index("pelvis_ty")] = 1.3 * seconds, 0.95
    for side, phase in (("l", 2 * np.pi * seconds), ("r", 2 * np.pi * seconds + np.pi)):
        coordinates[:, index(f"hip_flexion_{side}")] = 0.1 + 0.4 * np.sin(phase)
        coordinates[:, index(f"knee_angle_{side}")] = np.cos(phase).clip(0) ** 2
    body = Body(np.ones((20, 3)), np.zeros((0, 3)), (), ())
    return Kinematics(coordinates, random.uniform(0.04, 0.06, phases.shape), (), body, FPS, up)


def measure(browser: Browser, path: Path) -> tuple[float, float]:
    """CPU seconds of the page's process, to open and for each picture while it plays."""
    with browser.new_page(viewport={"width": 1440, "height": 900}) as page:
        page.set_default_timeout(0)
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable")

        def cpu_seconds() -> float:
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in metrics if metric["name"] == "ProcessTime")

        page.goto(path.as_uri())
        page.wait_for_selector("#joint")
        assert page.locator(".cycle").count(), "The walk must show, for its cost to be counted."
        page.evaluate(_WAIT_FOR_PICTURES, 2)
        opening = cpu_seconds()
        page.click("#play")
        start = cpu_seconds()
        page.evaluate(_WAIT_FOR_PICTURES, PICTURES)
        return opening, (cpu_seconds() - start) / PICTURES


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        paths = {seconds: Path(folder, f"{seconds}.html") for seconds in (10, 600)}
        for seconds, path in paths.items():
            write_report(path, restless_take(seconds))
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        rounds = [[measure(browser, path) for path in paths.values()] for _ in range(ROUNDS)]
        for (seconds, path), (opening, picture) in zip(
            paths.items(), np.median(rounds, axis=0), strict=True
        ):
            print(
                f"{seconds} s: {path.stat().st_size / 1e6:.1f} MB, {opening:.1f} s to open, "
                f"{1000 * picture:.1f} ms a picture"
            )


if __name__ == "__main__":
    main()
