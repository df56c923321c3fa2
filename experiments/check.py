"""Plants each fault in many takes, and prints how `lof-jax check` and `--sync` fare.

python -m experiments.check DATA
"""

import collections
import functools
import itertools
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import tyro

import lof_jax
from experiments import planting
from experiments.planting import Planted, RigTake
from experiments.virtual import read_clips
from lof_jax.calibration.check.diagnosis import find_faults
from lof_jax.calibration.check.fault import Fault
from lof_jax.calibration.check.timing import find_timing
from lof_jax.sync.resample import resample

with_ = functools.partial
PLANTS: dict[str, Callable[[RigTake, int], Planted]] = {
    "Two cameras exchanged": planting.exchanged,
    "Three in a ring": with_(planting.exchanged, count=3),
    "Tilted 1°": with_(planting.moved, degrees=(1, 0, 0)),
    "Panned 2°": with_(planting.moved, degrees=(0, 2, 0)),
    "Panned 5°": with_(planting.moved, degrees=(0, -5, 0)),
    "Rolled 3°": with_(planting.moved, degrees=(0, 0, 3)),
    "Turned 20°": with_(planting.moved, degrees=(8, 18, 4)),
    "Moved 20 cm": with_(planting.moved, metres=(0.12, -0.12, 0.1)),
    "One at 2/3 size": with_(planting.resized, scale=2 / 3),
    "All at half size": with_(planting.resized, scale=0.5, every=True),
    "Quarter turn": planting.quarter_turned,
    "Mirrored video": planting.mirrored,
    "Mirrored keypoints": with_(planting.mirrored, relabelled=False),
    "Normalised": planting.normalised,
    "mm read as m": with_(planting.rescaled, factor=1000),
    "1 frame late": with_(planting.delayed, frames=1),
    "3 frames early": with_(planting.delayed, frames=-3),
    "30 frames late": with_(planting.delayed, frames=30),
}
Scene = tuple[str, RigTake, np.ndarray | None]


def scenes(data: Path, count: int, seed: int = 1) -> Iterator[Scene]:
    """Each with its column of the table, and its true positions."""
    for folder in sorted((data / "simulated").iterdir()):
        cameras = lof_jax.read_calibration(folder / "calibration.toml")
        take = RigTake(cameras, lof_jax.read_observations(folder / "keypoints.npz"))
        yield folder.name.split("_")[0], take, lof_jax.read_motion(folder / "truth.npz").positions
    random, human = np.random.default_rng(seed), lof_jax.get_skeleton("h36m17")
    clips = [c[:240] for c in read_clips(data / "mocap/cmu_30fps.npz", test=False) if len(c) > 240]
    for column, sizes in {"2": [2], "3 to 6": [3, 4, 5, 6], "No skeleton": [2, 3, 4]}.items():
        for views in itertools.islice(itertools.cycle(sizes), count):
            positions = np.roll(clips[random.integers(len(clips))], 1, axis=-1)  # Z up.
            cameras = planting.scattered_rig(views, positions.mean(axis=(0, 1)), random)
            observations = planting.detected(cameras, positions, human, random)
            # No calibration is exact.
            for view in range(views):
                cameras = planting.turned(cameras, view, random.normal(0, 0.1, 3))
            take = RigTake(cameras, observations)
            yield column, planting.anonymous(take) if column == "No skeleton" else take, positions
    real = data / "balancing"
    cameras = lof_jax.read_calibration(real / "calibration.toml")
    observations = lof_jax.read_observations(real / "reference.npz")
    # cam03 is out of place already.
    for views in [0, 1], [0, 3], [1, 3], [0, 1, 3]:
        yield "Real", RigTake(cameras.select(views), observations.select_views(views)), None


def verdict(planted: Planted, faults: list[Fault]) -> np.ndarray:
    """Planted, found, blamed rightly, and joined by a fault of another kind."""
    names = planted.take.cameras.labels
    own = [fault for fault in faults if fault.kind == planted.kind]
    blamed = {names.index(name) for fault in own for name in fault.cameras}
    right = blamed == planted.culprits or (len(names) == 2 and blamed == {0, 1})
    if own and own[0].offsets:
        lags = planted.lag * np.isin(range(len(names)), list(planted.culprits))
        right &= list(own[0].offsets.values()) == (lags - lags[0]).tolist()
    return np.array([1, bool(own), right, len(own) < len(faults)])


def fractions(data: Path) -> None:
    """Lags of 1.5 frames, made by dropping every other frame, and what `--sync` makes of them."""
    rows = []
    for _, take, truth in itertools.islice(scenes(data, 0), 12):
        assert truth is not None
        cameras, late = planting.delayed(take, 1, 3, every=2).take
        timed = resample(late, lags := find_timing(cameras, late).lags)
        errors = [
            np.linalg.norm(
                lof_jax.triangulate_linear(cameras, o.keypoints, o.weights) - truth[3::2], axis=-1
            )
            for o in (late, timed, take.observations.select_frames(np.s_[3::2]))
        ]
        rows.append([abs(lags[1] - 1.5), *(1000 * np.nanmedian(error) for error in errors)])
    miss, before, after, never = np.mean(rows, axis=0)
    print(f"A lag of 1.5 frames is missed by {miss:.2f}, and by {np.max(rows, 0)[0]:.2f} at most.")
    print(f"Median error: {before:.1f} mm, {after:.1f} with --sync, {never:.1f} with no lag.")


def false_alarms(data: Path, count: int) -> None:
    alarms = [find_faults(*take) for _, take, _ in scenes(data, count, seed=2)]
    print(f"{sum(map(bool, alarms))} of {len(alarms)} takes with no fault raise one.")
    for fault in itertools.chain(*alarms):
        print(" ", fault.message)


def main(data: tyro.conf.Positional[Path], count: int = 4, verbose: bool = False) -> None:
    """Counts, for each fault, the takes in which it is found and blamed rightly.

    Args:
        data: A folder with simulated/, balancing/ and mocap/.
        count: Made-up takes of each kind.
        verbose: Print each wrong verdict.
    """
    table = collections.defaultdict(lambda: collections.defaultdict(lambda: np.zeros(4, int)))
    seconds = collections.defaultdict(list)
    for index, (column, take, truth) in enumerate(scenes(data, count)):
        view = index % take.cameras.num_views
        cases = {"None": Planted(take, "", set())}
        cases |= {row: plant(take, view) for row, plant in PLANTS.items()}
        if column == "No skeleton":
            del cases["mm read as m"]
        if truth is not None:
            cases["30 cm baseline"] = planting.huddled(take, truth, 0.3, index)
        for row, planted in cases.items():
            start = time.process_time()
            faults = find_faults(*planted.take)
            seconds[take.cameras.num_views, row == "None"].append(time.process_time() - start)
            table[row][column] += (result := verdict(planted, faults))
            if verbose and (not result[2] or result[3]):
                found = [(fault.kind, *fault.cameras, fault.offsets or "") for fault in faults]
                print(index, column, take.cameras.num_views, row, view + 1, found, flush=True)

    print("| Fault | Takes | Found | Blamed rightly | With another kind | Missed or misblamed in |")
    print("|---" * 6 + "|")
    for row, cells in table.items():
        weak = ", ".join(f"{name} ({c[0] - c[2]})" for name, c in cells.items() if c[2] < c[0])
        takes, found, right, other = np.sum(list(cells.values()), axis=0)
        judged = ("", "", other, "") if row == "None" else (found, right, other, weak)
        print(f"| {row} | {takes} |", " | ".join(map(str, judged)), "|")
    for (views, clean), times in sorted(seconds.items()):
        print(f"{views} cameras, {'clean' if clean else 'faulty'}: {np.median(times):.2f} s of CPU")
    fractions(data)
    false_alarms(data, 6 * count)


if __name__ == "__main__":
    tyro.cli(main)
