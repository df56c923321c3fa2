"""Trains the shipped prior of human motion.

python -m experiments.prior.train experiments/configs/motion-prior.toml DATA/mocap RUN
"""

import multiprocessing
import tomllib
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import numpy as np
import tyro

from experiments.prior.filming import examples_of
from experiments.prior.motions import Clip, cmu_clips, marker_clips, pieces, varied
from lof_jax.io.files import atomic_write
from lof_jax.models.motion_prior import MotionPrior, prior_config, save_prior
from lof_jax.runtime.threads import cores
from lof_jax.training.motion_prior import Examples, train_prior

_WINDOW_FRAMES = 256
_FRAMES_OF_A_PERSON = 2500
"""Of the marker-based trials in one pass, however much of each person there is."""


def filmed(path: Path, clips: Sequence[Clip], donors: list[Clip], seed: int) -> Examples:
    """One pass over the clips, which is kept in `path`. Without `donors` they are not varied."""
    if not path.exists():
        random = np.random.default_rng(seed)
        clips = [varied(clip, donors, random) for clip in clips] if donors else clips
        parts = [part for clip in clips for part in pieces(clip, _WINDOW_FRAMES)]
        found = [
            examples_of(parts[index], 10_000 * seed + index, random)
            for index in random.permutation(len(parts))
        ]
        whole = joined([pair[side] for side in (0, 1) for pair in found])
        with atomic_write(path) as draft, draft.open("wb") as file:
            np.savez(file, **whole._asdict())
        print(f"Filmed {path}", flush=True)
    with np.load(path) as file:
        return Examples(**file)


def joined(examples: Sequence[Examples]) -> Examples:
    return Examples(*map(np.concatenate, zip(*examples, strict=True)))


def balanced(clips: list[Clip], random: np.random.Generator) -> list[Clip]:
    """As many frames of each person, in trials of equal chance."""
    chosen = []
    for person in sorted({clip.person for clip in clips}):
        own = [part for c in clips if c.person == person for part in pieces(c, _WINDOW_FRAMES)]
        wanted = min(_FRAMES_OF_A_PERSON, 6 * sum(len(part.points) for part in own))
        while wanted > 0:
            chosen.append(own[random.integers(len(own))])
            wanted -= len(chosen[-1].points)
    return chosen


def main(config: Path, mocap: Path, run: Path, /) -> None:
    """Writes RUN/motion-prior.safetensors. The examples are kept in RUN for the next time."""
    settings = tomllib.loads(config.read_text(encoding="utf-8"))
    data = settings.pop("examples")
    markers = marker_clips(mocap / "angles_30fps.npz")
    archives = [mocap / "cmu_30fps.npz", mocap / "cmu_more_30fps.npz"]
    left_out = tuple(data["left_out"])
    cmu = cmu_clips(archives, lambda name: not name.startswith(left_out), markers)
    aside = cmu[:: data["validate_every"]]
    del cmu[:: data["validate_every"]]
    work = [(run / "validation.npz", aside, [], 0)] + [
        (run / f"pass{n}.npz", cmu + balanced(markers, np.random.default_rng(n)), cmu, n)
        for n in range(1, data["passes"] + 1)
    ]
    # A clip is one window, which keeps one core busy.
    with ProcessPoolExecutor(cores(), multiprocessing.get_context("spawn")) as pool:
        validation, *passes = pool.map(filmed, *zip(*work, strict=True))

    def report(step: int, prior: MotionPrior) -> None:
        for name, examples in (("training", passes[0]), ("validation", validation)):
            half = slice(min(len(examples.takes) // 2, 25_000))
            found = jax.device_get(
                prior(examples.features[half].astype(np.float32), examples.takes[half])
            )
            wanted = examples.corrections[half].astype(np.float32)
            moved = (examples.shapes[half] @ found.pulls[..., None])[..., 0]
            before, after = (
                np.nanmean(np.linalg.norm(e, axis=-1)) for e in (wanted, wanted - moved)
            )
            angles = np.degrees(np.nanmean(np.abs(found.poses - examples.poses[half])))
            print(
                f"{step}, {name}: {after / before:.3f} of the error is left; angles {angles:.2f}°",
                flush=True,
            )
        save_prior(run / "motion-prior.safetensors", prior)

    prior = train_prior(prior_config(settings), joined(passes), report)
    save_prior(run / "motion-prior.safetensors", prior)


if __name__ == "__main__":
    tyro.cli(main)
