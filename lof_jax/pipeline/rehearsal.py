"""Lets a first run compile the fits while it detects, by fitting a made-up take beside it.

That is done in another process, which does not hold up the detector's threads, can be stopped at
once, and hands over through `runtime.programs`. If it fails, the run only compiles for itself.
"""

import atexit
import contextlib
import logging
import pickle
import subprocess
import sys
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from lof_jax.body.humanity import why_not_a_body
from lof_jax.body.landmarks import FITTED_NAMES, fitted_joints
from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.geometry.nanmath import unit
from lof_jax.kinematics.body_fit.build import unscaled_points
from lof_jax.kinematics.fit import fit_body
from lof_jax.motion.methods import estimate_motion
from lof_jax.motion.windows import window_frames
from lof_jax.runtime.programs import is_first_time
from lof_jax.runtime.threads import cores
from lof_jax.take import LimbObservations, Motion, Observations

logger = logging.getLogger(__name__)

_FRAMES, _UP = 30, np.array([0.0, 1.0, 0.0])
_COMMAND = (
    "import pickle, sys; from lof_jax.runtime.cache import keep_compiled_code; "
    "keep_compiled_code(); pickle.load(sys.stdin.buffer).run()"
)


class Rehearsal(NamedTuple):
    """All that the compiled fits depend on."""

    skeleton: Skeleton
    num_views: int
    fps: float
    has_limbs: bool
    with_positions: bool
    """Without a detection to wait for, the run itself is sooner at these."""

    def start(self) -> None:
        """Returns at once. It does nothing in a later run, or outside the command."""
        if not is_first_time(self._replace(fps=window_frames(self.fps))):
            return
        logger.info("A first run on such a take compiles its code. Later ones are quicker.")
        if cores() > 1:
            with contextlib.suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", _COMMAND],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                atexit.register(process.wait)
                atexit.register(process.kill)
                assert process.stdin
                with process.stdin as pipe:
                    pickle.dump(self, pipe)

    def run(self) -> None:
        cameras, seen, motion = self._take()
        if self.with_positions:
            estimate_motion(cameras, seen)
        if not why_not_a_body(self.skeleton):
            fit_body(cameras, seen, motion, _UP)

    def _take(self) -> tuple[Cameras, Observations, Motion]:
        """The model's body, standing and trembling. Its other joints lie anywhere near."""
        random, skeleton = np.random.default_rng(0), self.skeleton
        pose, standing = random.normal(0, 0.3, (skeleton.num_joints, 3)), unscaled_points(skeleton)
        for name, joint in zip(FITTED_NAMES, fitted_joints(skeleton), strict=True):
            if joint >= 0:
                pose[joint] = standing[name][0]
        positions = (pose + random.normal(0, 0.002, (_FRAMES, *pose.shape))).astype(np.float32)
        turns = Rotation.from_rotvec(np.outer(np.linspace(0, 1.5, self.num_views), _UP))
        cameras = Cameras.from_arrays(np.diag([1e3, 1e3, 1]), turns.as_matrix(), [0, 0, 5.0])
        pixels = np.asarray(cameras.project(positions))
        pixels = pixels + random.normal(size=pixels.shape).astype(np.float32)
        limbs, confidences = None, np.ones(pixels.shape[:-1], np.float32)
        if self.has_limbs:
            ends = np.asarray(cameras.to_camera_frame(positions))[:, :, skeleton.limbs]
            directions = unit(ends[..., 1, :] - ends[..., 0, :])
            limbs = LimbObservations(directions, np.ones(directions.shape[:-1], np.float32))
        seen = Observations(pixels, confidences, skeleton, fps=self.fps, limbs=limbs)
        return cameras, seen, Motion(positions, skeleton, self.fps)
