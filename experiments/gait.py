"""The gait's events against other measures, and where it finds a gait that is not there.

python -m experiments.gait DATA [--plates CLONES/nimblephysics/data]

The force plates' records are in github.com/keenon/nimblephysics, and reading them needs OpenSim.
"""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import tyro
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_closing, binary_opening, minimum_filter1d

import lof_jax
from experiments.data.cmu import LEG_POINTS, numbered
from experiments.data.mocap_formats import mot_columns
from lof_jax import Body, Kinematics, Motion
from lof_jax.body.rajagopal import IS_ANGLE
from lof_jax.kinematics.gait import Figures, find_gait, legs_of
from lof_jax.kinematics.gait_events import SIDES, Legs

Events = list[tuple[int, int, float]]
"""Side, 0 for a strike or 1 for a toe-off, and seconds."""


# By CMU's own descriptions.
CMU_WALKS = [
    *numbered("07", range(1, 13)),
    *numbered("08", range(1, 12)),
    *numbered("12", range(1, 4)),
    *numbered("16", range(11, 33), [47, 58]),
    *("02_01", "05_01", "06_01", "10_04"),
    *numbered("35", range(1, 17), range(28, 35)),
]
CMU_RUNS = [
    *numbered("09", range(1, 12)),
    *numbered("16", range(35, 41), [45, 46, 48, 49, 50, 55, 56]),
    *numbered("35", range(17, 27)),
]
CMU_OTHERS = [
    *numbered("05", range(2, 5), range(6, 16), range(17, 21)),
    *numbered("49", range(2, 5), range(6, 23)),
    *numbered("14", [2], range(4, 16), range(17, 36), [37]),
    *numbered("16", range(1, 8), [9, 10]),
    *("01_01", "02_04", "02_06", "17_10", "135_04"),
]


def legs_from(points: np.ndarray, fps: float) -> Legs:
    """From (frame, side, point, 3): hip, knee, ankle and forefoot."""
    length = np.linalg.norm(np.diff(points[:, :, :3], axis=2), axis=-1).sum(axis=-1).mean()
    return Legs(points[:, :, 0], points[:, :, 2], points[:, :, 3], fps, float(length))


def cmu_legs(data: Path, names: Iterable[str]) -> Iterator[Legs]:
    files = sorted((data / "mocap").glob("cmu*_30fps.npz"))
    with contextlib.ExitStack() as stack:
        archives = [stack.enter_context(np.load(file)) for file in files]
        for name in names:
            archive = next(each for each in archives if name in each)
            joints = list(map(archive["joint_names"].tolist().index, LEG_POINTS))
            yield legs_from(archive[name][:, joints].reshape(-1, 2, 4, 3).astype(float), 30)


def moved(legs: Legs, change: Callable[[np.ndarray], np.ndarray]) -> Legs:
    return dataclasses.replace(
        legs, hips=change(legs.hips), ankles=change(legs.ankles), forefeet=change(legs.forefeet)
    )


def on_a_belt(legs: Legs) -> Legs:
    """A straight walk, less its mean velocity."""
    travel = np.linspace(legs.hips[0].mean(axis=0), legs.hips[-1].mean(axis=0), len(legs.hips))
    return moved(legs, lambda points: points - travel[:, None] * [1, 0, 1])


def kinematics_from(degrees: np.ndarray, scales: np.ndarray, fps: float) -> Kinematics:
    values = np.nan_to_num(np.where(IS_ANGLE, np.radians(degrees), degrees))
    body = Body(scales, np.zeros((0, 3)), (), ())
    return Kinematics(values, np.zeros_like(values), (), body, fps, np.eye(3)[1])


def marker_trials(data: Path, *words: str) -> Iterator[Kinematics]:
    """Those with one of the words in their names, on the unscaled body."""
    with np.load(data / "mocap" / "angles_30fps.npz") as trials:
        for name in trials:
            if any(word in name for word in words):
                yield kinematics_from(trials[name], np.ones((20, 3)), 30.0)


def true_legs(trial: Path) -> Legs:
    with np.load(trial / "truth.npz") as truth:
        columns = list(map(truth["coordinate_names"].tolist().index, Body.coordinate_names))
        rows = list(map(truth["body_names"].tolist().index, Body.segment_names))
        values, scales = truth["coordinates"][:, columns], truth["body_scales"][rows]
        return legs_of(kinematics_from(values, scales, float(truth["fps"])))


def by_height_and_speed(legs: Legs) -> Events:
    """A foot is down while its ankle or forefoot is near its lowest, and nearly still."""
    rate, seconds = 240, np.arange(len(legs.hips)) / legs.fps
    fine = np.arange(0, seconds[-1], 1 / rate)
    spline = CubicSpline(seconds, np.stack([legs.ankles, legs.forefeet], axis=2))
    heights, velocities = spline(fine)[..., 1], spline(fine, 1)
    low = heights < minimum_filter1d(heights, int(1.5 * rate), axis=0) + 0.04
    velocities -= np.median(velocities[:, :, 1][low.all(axis=-1)], axis=0)
    speeds = np.linalg.norm(velocities, axis=-1)
    down = (low & (speeds < 0.25 * np.percentile(speeds, 90))).any(axis=-1)
    events = []
    for side, foot in enumerate(down.T):
        brief = np.ones(rate // 20)
        foot = binary_opening(binary_closing(np.pad(foot, rate, "edge"), brief), brief)[rate:-rate]
        events += [
            (side, int(foot[i]), fine[i] + 0.5 / rate) for i in np.flatnonzero(np.diff(foot))
        ]
    return events


def events_of(legs: Legs) -> Events:
    contacts = gait.contacts if (gait := find_gait(legs)) else ()
    return [
        (side, kind, frame / legs.fps)
        for side, *ends in contacts
        for kind, frame in enumerate(ends)
    ]


def errors_ms(legs: Legs, reference: Events) -> list[list[float]]:
    """Ours less the reference's, for strikes and for toe-offs. NaN where we have none near."""
    ours, errors = events_of(legs), [[], []]
    for side, kind, seconds in reference:
        # An event at the very end of a take has too little swing beside it to be known.
        if 0.25 < seconds < len(legs.hips) / legs.fps - 0.25:
            offsets = [time - seconds for *what, time in ours if what == [side, kind]]
            near = [1000 * offset for offset in offsets if abs(offset) < 0.15]
            errors[kind].append(near[0] if near else np.nan)
    return errors


def print_errors(name: str, trials: Iterable[tuple[Legs, Events]]) -> None:
    each, cells = [errors_ms(*trial) for trial in trials], []
    for kind in range(2):
        errors = np.concatenate([trial[kind] for trial in each])
        found = errors[np.isfinite(errors)]
        cells += [f"{found.mean():+.0f} ± {found.std():.0f}", f"{len(found)} of {len(errors)}"]
    print(f"| {name} |", " | ".join(cells), "|", flush=True)


def on_plates(model: Path, angles: Path, forces: Path, rigid: bool) -> tuple[Legs, Events]:
    """The legs at 60 Hz, and when the vertical force passes 20 N."""
    import opensim

    opensim.Logger.setLevelString("off")
    body = opensim.Model(str(model))
    columns, plates = (mot_columns(file.read_text()) for file in (angles, forces))
    state, points = body.initSystem(), []
    seconds = np.arange(columns["time"][0], columns["time"][-1], 1 / 60)
    values = {k: CubicSpline(columns["time"], v)(seconds) for k, v in columns.items()}
    for frame in range(len(seconds)):
        for coordinate in body.getCoordinateSet():
            if (name := coordinate.getName()) in values:
                held = rigid and name.startswith(("ankle", "subtalar"))
                coordinate.setValue(state, 0.0 if held else values[name][frame], False)
        body.realizePosition(state)
        parts = [f"{part}_{s}" for s in "lr" for part in ("femur", "tibia", "talus", "toes")]
        points.append(
            [body.getBodySet().get(p).getPositionInGround(state).to_numpy() for p in parts]
        )
    legs, events = legs_from(np.reshape(points, (-1, 2, 4, 3)), 60), []
    times = plates["time"] - seconds[0]
    for name in (name for name in plates if name.endswith("_vy")):
        for start, end in np.flatnonzero(np.diff(plates[name] > 20, prepend=0, append=0)).reshape(
            -1, 2
        ):
            peak = start + plates[name][start:end].argmax()
            if plates[name][peak] > 300:
                centre = [plates[f"{name[:-2]}p{axis}"][peak] for axis in "xyz"]
                feet = legs.forefeet[min(round(60 * times[peak]), len(seconds) - 1)]
                side = int(np.linalg.norm(feet - centre, axis=-1).argmin())
                for kind, edge in enumerate((start, end)):
                    events.append((side, kind, times[max(edge - 1, 0) : edge + 1].mean()))
    return dataclasses.replace(legs, rigid_ankles=rigid), events


def plate_trials(root: Path) -> dict[str, list[tuple[Path, Path, Path]]]:
    def of(subject: str, pattern: str) -> list[tuple[Path, Path, Path]]:
        folder = root / "grf" / subject
        model = folder / "Models" / "optimized_scale_and_markers.osim"
        forces = sorted((folder / "ID").glob(f"{pattern}_grf.mot"))
        return [(model, folder / "IK" / f.name.replace("_grf", "_ik"), f) for f in forces]

    sixth, hamner = root / "osim" / "LaiArnoldSubject6", root / "osim" / "HamnerMultipleTrials"
    return {
        "walking": [
            *of("Subject4", "walking*"),
            *of("OpenCapUnfiltered", "walking*"),
            (
                next(sixth.glob("*_scaled.osim")),
                sixth / "walking1.mot",
                sixth / "walking1_forces.mot",
            ),
        ],
        "running": [
            *of("SprinterWithSpine", "*"),
            *(
                (hamner / "final.osim", hamner / f"run{v}_ik.mot", hamner / f"run{v}_grf.mot")
                for v in (200, 300)
            ),
        ],
    }


def legs_from_points(motion: Motion) -> Legs:
    """Of a motion with Z up."""
    parts = ("hip", "knee", "ankle", "big_toe")
    joints = [[motion.joint_names.index(f"{side}_{part}") for part in parts] for side in SIDES]
    return legs_from(motion.positions[:, joints][..., [1, 2, 0]].astype(float), motion.fps)


def print_through_cameras(data: Path) -> None:
    """The gait from two noisy cameras, against that of the true angles."""
    routes: dict[str, list[tuple[Legs, Legs]]] = {}
    for folder in (
        seed
        for trial in ("walk", "run", "sprint")
        for seed in sorted((data / "angles" / trial).glob("seed*"))
    ):
        truth = true_legs(folder.parent)
        seen = lof_jax.read_observations(folder / "keypoints.npz")
        footless = np.array(seen.skeleton.joint_names)[
            ~seen.skeleton.is_part("heel", "big_toe", "small_toe")
        ]
        whole, bare = (
            lof_jax.reconstruct_scene(each, folder / "calibration.toml", units="m")
            for each in (seen, seen.with_skeleton(lof_jax.skeleton_for(footless.tolist())))
        )
        for name, legs in {
            "fitted body": legs_of(whole.kinematics[0]),
            "fitted body, no foot points": legs_of(bare.kinematics[0]),
            "points alone": legs_from_points(whole.people[0]),
        }.items():
            routes.setdefault(name, []).append((legs, truth))
    for name, pairs in routes.items():
        print_errors(f"True angles, {name}", ((legs, events_of(truth)) for legs, truth in pairs))
    print()
    for name, pairs in routes.items():
        found = [(find_gait(legs), find_gait(truth)) for legs, truth in pairs]
        means = np.array([[a.figures(), b.figures()] for a, b in found if a and b])[..., 0]
        ratios = means[:, 0] / means[:, 1]
        errors = zip(Figures._fields, 100 * np.nanmean(np.abs(ratios - 1), axis=0), strict=True)
        shares = ", ".join(f"{figure} {error:.1f}%" for figure, error in errors)
        print(f"Mean errors, {name}, in {len(ratios)} of {len(pairs)} takes: {shares}.")


def main(data: Path, /, plates: Path | None = None) -> None:
    print(
        "| Reference and motion | Strike, ms | Found | Toe-off, ms | Found |\n" + "|---" * 5 + "|"
    )
    for kind, trials in plate_trials(plates).items() if plates else ():
        seen = [on_plates(*files, rigid=False) for files in trials]
        print_errors(f"Force plates, {kind}", seen)
        print_errors("The same, ankles held", (on_plates(*files, rigid=True) for files in trials))
        print_errors(
            "Height and speed, the same trials", ((x, by_height_and_speed(x)) for x, _ in seen)
        )
    for name, each in {
        "CMU, walking": cmu_legs(data, CMU_WALKS),
        "CMU, running": cmu_legs(data, CMU_RUNS),
        "markers, walking": map(legs_of, marker_trials(data, "walk")),
        "markers, treadmill running": map(legs_of, marker_trials(data, "running")),
    }.items():
        print_errors(f"Height and speed, {name}", ((x, by_height_and_speed(x)) for x in each))

    print_through_cameras(data)
    for name, names in {"walks": CMU_WALKS, "runs": CMU_RUNS}.items():
        found = sum(find_gait(legs) is not None for legs in cmu_legs(data, names))
        print(f"A gait is found in {found} of {len(names)} CMU {name}.")
    straight = cmu_legs(data, [name for name in CMU_WALKS if not name.startswith("16")])
    pairs = [(find_gait(on_a_belt(legs)), find_gait(legs)) for legs in straight]
    ratios = [
        100 * (a.figures().speed.mean / b.figures().speed.mean - 1) for a, b in pairs if a and b
    ]
    print(
        f"On a belt, {len(ratios)} walks' speeds change by "
        f"{np.mean(ratios):+.1f} ± {np.std(ratios):.1f}%."
    )
    others = [
        *cmu_legs(data, CMU_OTHERS),
        *map(legs_of, marker_trials(data, "DJ", "STS", "squat", "DN")),
    ]
    minutes = sum(len(legs.hips) / legs.fps for legs in others) / 60
    found = sum(find_gait(legs) is not None for legs in others)
    print(f"A gait is found in {found} of {len(others)} other clips, of {minutes:.0f} minutes.")

    run = next(marker_trials(data, "running"))
    minute = CubicSpline(np.arange(1800), run.coordinates[:1800])(np.arange(3600) / 2)
    hour = dataclasses.replace(run, coordinates=np.tile(minute, (60, 1)), fps=60.0)
    start = time.process_time()
    gait = find_gait(legs_of(hour))
    seconds = time.process_time() - start
    print(
        f"An hour at 60 Hz, with {len(gait.steps) if gait else 0} steps, "
        f"takes {seconds:.1f} s of CPU."
    )


if __name__ == "__main__":
    tyro.cli(main)
