"""How a 3D view follows people who come and go."""

import numpy as np

from lof_jax.viewer.framing import Framing, Setting
from tests import scenes


def test_the_sphere_holds_all_who_are_present_and_closes_in_smoothly_when_they_leave():
    poses = np.stack([scenes.dance(600) + np.array([x, 0, 0]) for x in (0, 9, 50)])
    poses[0, :60] = poses[1, :200] = poses[1, 300:] = poses[2] = np.nan
    settings = [Setting.of(own, 30) for own in poses]
    framing = Framing.around(settings, 30)
    distances = np.linalg.norm(poses - framing.targets[:, None], axis=-1)
    assert np.nanmax(distances / framing.radii[:, None]) < 1.15
    assert framing.radii[250] > 4.5
    assert framing.radii[[0, 500]].max() < 1.3 * settings[0].radius
    assert np.abs(np.diff(framing.radii)).max() < 0.4
    assert np.abs(np.diff(framing.targets, axis=0)).max() < 0.4
