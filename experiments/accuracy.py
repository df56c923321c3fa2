"""Prints the accuracy of every method, and of each term of `auto`, on the same takes.

python -m experiments.accuracy DATA methods sigma terms blind aniposelib prior
"""

import dataclasses
import functools
import itertools
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import tyro

import lof_jax
from experiments.peers import SETTINGS, Aniposelib
from experiments.virtual import errors_mm, print_table
from lof_jax import Cameras, Motion, Observations
from lof_jax.motion.methods import METHODS, estimate_motion
from lof_jax.motion.options import DEFAULTS, EstimatorOptions


class LabelledTake(NamedTuple):
    calibration: Path
    cameras: Cameras
    seen: Observations
    truth: np.ndarray


Groups = dict[str, list[LabelledTake]]

# The prior was trained on other clips of the other test clips' performers.
_UNSEEN_CLIP = "17_10"
_BLIND_COLUMNS = ("Mean", "From the pelvis", "Within 2 sigma, %", "Placed, %", "Worst", "Likewise")


def read_groups(data: Path) -> Groups:
    """Each simulated rig without and with limb directions, and the real take's six pairs."""
    groups: Groups = {}
    for limbs, rig in itertools.product((False, True), ("narrow", "wide", "facing")):
        for folder in sorted((data / "simulated").glob(f"{rig}_*")):
            seen = lof_jax.read_observations(folder / "keypoints.npz")
            take = LabelledTake(
                folder / "calibration.toml",
                lof_jax.read_calibration(folder / "calibration.toml"),
                seen if limbs else dataclasses.replace(seen, limbs=None),
                lof_jax.read_motion(folder / "truth.npz").positions,
            )
            groups.setdefault(rig + " + limbs" * limbs, []).append(take)
    calibration, reference = (data / "balancing" / f for f in ("calibration.toml", "reference.npz"))
    cameras, seen = lof_jax.read_calibration(calibration), lof_jax.read_observations(reference)
    truth = lof_jax.read_motion(reference).positions
    groups["real"] = [
        LabelledTake(calibration, cameras.select(pair), seen.select_views(pair), truth)
        for pair in itertools.combinations(range(cameras.num_views), 2)
    ]
    return groups


def mean_errors(groups: Groups, solve: Callable[[LabelledTake], np.ndarray]) -> list[float]:
    """Each group's mean error in mm, and last the lowest percentage of joints that a take has."""
    errors = [[errors_mm(solve(take), take.truth) for take in takes] for takes in groups.values()]
    placed = [e for group in errors for e in group if np.isfinite(e).any()]
    means = [
        float(np.mean([float(np.nanmean(e)) if np.isfinite(e).any() else np.nan for e in group]))
        for group in errors
    ]
    return [*means, min(100 * float(np.isfinite(e).mean()) for e in placed)]


def by_method(method: str, take: LabelledTake) -> np.ndarray:
    if method == "compound" and take.seen.limbs is None:
        return np.full_like(take.truth, np.nan)
    return estimate_motion(take.cameras, take.seen, method).motion.positions


def by_options(change: dict[str, Any], take: LabelledTake) -> np.ndarray:
    options = dataclasses.replace(DEFAULTS, **change)
    return estimate_motion(take.cameras, take.seen, options=options).motion.positions


def by_aniposelib(take: LabelledTake) -> np.ndarray:
    """The best of its settings for this take, chosen by the truth."""
    peer = Aniposelib(take.calibration, take.cameras.names)
    found = [peer.optimise(take.seen, **settings) for settings in SETTINGS]
    return min(found, key=lambda positions: np.nanmean(errors_mm(positions, take.truth)))


def honesty(takes: list[LabelledTake]) -> list[float]:
    motions: list[Motion] = [estimate_motion(take.cameras, take.seen).motion for take in takes]
    pairs = zip(motions, takes, strict=True)
    errors = np.concatenate([errors_mm(motion.positions, t.truth) for motion, t in pairs], None)
    sigma = 1000 * np.concatenate([np.ravel(np.asarray(motion.sigma)) for motion in motions])
    errors, sigma = errors[np.isfinite(errors)], sigma[np.isfinite(errors)]
    ranked = errors[np.argsort(sigma)]
    contrast = ranked[-len(ranked) // 10 :].mean() / ranked[: len(ranked) // 2].mean()
    return [100 * float(np.mean(errors < 2 * sigma)), float(np.median(errors / sigma)), contrast]


def while_blind(takes: list[LabelledTake], options: EstimatorOptions = DEFAULTS) -> list[float]:
    """Each camera in turn is blind for 3 s. The figures of that stretch are `_BLIND_COLUMNS`."""
    found, stretch = [], slice(100, 190)
    for take, view in itertools.product(takes, range(2)):
        blind = np.zeros((take.seen.num_frames, 2), bool)
        blind[stretch, view] = True
        motion = estimate_motion(take.cameras, take.seen.without(blind), options=options).motion
        assert motion.sigma is not None
        offsets = (motion.positions - take.truth)[stretch]
        pelvis = offsets[:, motion.joint_names.index("pelvis"), None]
        errors, placed = errors_mm(offsets, 0), np.isfinite(offsets[..., 0])
        within = 100 * (errors < 2000 * motion.sigma[stretch])[placed].mean()
        means = np.nanmean(errors), np.nanmean(errors_mm(offsets, pelvis))
        found.append([*means, within, 100 * placed.mean()])
    return [*np.mean(found, axis=0), *np.max(found, axis=0)[:2]]


def print_changes(title: str, changes: dict[str, dict[str, Any]], groups: Groups) -> None:
    rows = {
        name: mean_errors(groups, functools.partial(by_options, change))
        for name, change in changes.items()
    }
    print_table([title, *groups, "Placed, %"], rows, ".1f")


Table = Literal["methods", "sigma", "terms", "blind", "aniposelib", "prior"]


def main(data: Path, tables: list[Table], /) -> None:
    """`data` holds simulated/ and balancing/. The aniposelib table needs the `bench` extra."""
    logging.getLogger("lof_jax").setLevel(logging.ERROR)
    groups = read_groups(data)
    plain = {name: takes for name, takes in groups.items() if takes[0].seen.limbs is None}
    if "methods" in tables:
        rows = {m: mean_errors(groups, lambda take, m=m: by_method(m, take)) for m in METHODS}
        print_table(["Method", *groups, "Placed, %"], rows, ".1f")
    if "sigma" in tables:
        columns = ["Takes", "Within 2 sigma, %", "Median error / sigma", "Top tenth / lower half"]
        print_table(columns, {name: honesty(takes) for name, takes in groups.items()}, ".2f")
    defaults = dataclasses.asdict(DEFAULTS)
    if "terms" in tables:
        changes = {name: {name: False} for name, value in defaults.items() if value is True}
        print_changes("Without", {"nothing": {}} | changes, plain)
    if "blind" in tables:
        without = dataclasses.replace(DEFAULTS, learned_prior=False)
        rows = {name: while_blind(takes) for name, takes in groups.items() if name != "real"}
        rows["wide, without the prior"] = while_blind(groups["wide"], without)
        print_table(["Takes", *_BLIND_COLUMNS], rows, ".0f")
    if "prior" in tables:
        unseen = {
            name: [take for take in takes if take.calibration.parent.name.endswith(_UNSEEN_CLIP)]
            for name, takes in plain.items()
            if name != "real"
        }
        changes = {"nothing": {}, "learned_prior": {"learned_prior": False}}
        print_changes(f"{_UNSEEN_CLIP} without", changes, unseen)
    if "aniposelib" in tables:
        rows = {"`optim_points`": mean_errors(plain, by_aniposelib)}
        print_table(["aniposelib", *plain, "Placed, %"], rows, ".1f")


if __name__ == "__main__":
    tyro.cli(main)
