"""The `synthetic` dataset. An example is a function of its seed, split and index alone."""

import dataclasses

import numpy as np
from jaxtyping import Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.datasets.crops import MARGIN
from lof_jax.datasets.example import Example
from lof_jax.datasets.synthetic import poses, render
from lof_jax.datasets.synthetic.body import Look, dress
from lof_jax.datasets.synthetic.rigs import random_rig, studio_rig
from lof_jax.models.config import BOX_MARGIN

SPLITS = {"train": (0, 10_000_000), "test": (1, 512)}
"""Each one's seed and size."""
_OCCLUDED_SHARE = 0.35
# No joint lies this deep in its own flesh, so a surface that much nearer is another part's.
_FLESH_METRES = 0.2


@dataclasses.dataclass(frozen=True, eq=False)
class Synthetic:
    split: str
    views: int
    box_pixels: int
    """The side of the person's box in the rendered crops."""
    seed: int = 0
    rig_seed: int | None = None
    """With one, every example has the same cameras."""
    clips: dict[str, Float[np.ndarray, "frame joint 3"]] | None = None
    """Z-up poses to draw from, in place of the sampler's."""
    studio_cameras: tuple[str, ...] | None = None
    """With these, one for each view, the rig is the studio's."""
    examples: int | None = None
    """Cuts the split short."""

    @property
    def skeleton(self) -> Skeleton:
        return poses.SKELETON

    def __len__(self) -> int:
        size = SPLITS[self.split][1]
        return min(size, self.examples or size)

    def __getitem__(self, index: int) -> Example:
        if not 0 <= index < len(self):
            raise IndexError(index)
        random = np.random.default_rng([SPLITS[self.split][0], self.seed, index])
        actions = list(self.clips or poses.ACTIONS)
        action = actions[random.integers(len(actions))]
        if self.clips:
            pose = random.choice(self.clips[action])
            pose = pose - pose.mean(axis=0) * [1, 1, 0]
        else:
            pose = poses.random_pose(random, action)
        pose = pose + random.uniform(-0.4, 0.4, 3) * [1, 1, 0]
        capsules, light = dress(pose, Look.random(random)), render.random_light(random)
        of_rig = random if self.rig_seed is None else np.random.default_rng(self.rig_seed)
        named = self.studio_cameras
        R, t = random_rig(of_rig, self.views) if named is None else studio_rig(named)

        side, local = round(self.box_pixels * MARGIN), pose @ R.mT + t[:, None]
        K, images, hidden = _framing(local, side), [], []
        for view in range(self.views):
            images.append(image := render.draw_background(random, side, side))
            depths = render.draw_capsules(image, capsules, K[view], R[view], t[view], light)
            x, y, _ = np.rint(K[view] @ local[view].T / local[view, :, 2]).astype(int)
            uncovered = image[y, x]
            if random.uniform() < _OCCLUDED_SHARE:
                render.draw_clutter(random, image, int(random.integers(1, 4)), 0.3)
            behind_body = depths[y, x] < local[view, :, 2] - _FLESH_METRES
            hidden.append(behind_body | (image[y, x] != uncovered).any(axis=-1))
        return Example(images, K, R, t, pose, action, hidden=np.array(hidden))


def _framing(local: Float[np.ndarray, "view joint 3"], side: int) -> Float[np.ndarray, "view 3 3"]:
    """Intrinsics that put the joints in the middle of a square image."""
    ideal = local[..., :2] / local[..., 2:]
    low, high = ideal.min(axis=1), ideal.max(axis=1)
    focal = side / (MARGIN * BOX_MARGIN * (high - low).max(axis=-1))
    K = np.zeros((len(local), 3, 3))
    K[:, 0, 0], K[:, 1, 1], K[:, 2, 2] = focal, focal, 1
    K[:, :2, 2] = (side - 1) / 2 - focal[:, None] * (low + high) / 2
    return K
