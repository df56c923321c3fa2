"""Released names that have changed."""

import dataclasses
import importlib
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lof_jax
from experiments import planting
from lof_jax._deprecated.table import RENAMED
from lof_jax.motion.options import EstimatorOptions
from tests import scenes, staging
from tests.io import saved


def present(path):
    module, _, name = path.partition(":")
    found = importlib.import_module(f"lof_jax.{module}")
    return getattr(found, name) if name else found


def test_each_old_module_is_its_successor_and_warns():
    for old in (path for path in RENAMED if ":" not in path):
        sys.modules.pop(f"lof_jax.{old}", None)
        with pytest.deprecated_call(match=f"lof_jax.{old} is deprecated. Use lof_jax"):
            assert present(old) is present(RENAMED[old])


def test_each_old_name_is_its_successor_and_warns():
    for old in (path for path in RENAMED if ":" in path):
        module, _, name = old.partition(":")
        home = present(RENAMED.get(module, module))
        owner, _, attribute = name.rpartition(".")
        if owner:
            cls = getattr(home, RENAMED.get(f"{module}:{owner}", owner).rpartition(":")[2])
            assert RENAMED[old] in {*dir(cls), *cls.__annotations__}
            with pytest.deprecated_call(match=f"{name} is deprecated"):
                assert getattr(cls, attribute).fget(SimpleNamespace(**{RENAMED[old]: 7})) == 7
        elif name in vars(home):
            # It has moved, and its old module still uses it.
            assert vars(home)[name] is present(RENAMED[old])
        else:
            with pytest.deprecated_call(match=f"{name} is deprecated"):
                assert getattr(home, name) is present(RENAMED[old])


def test_a_script_is_warned_at_its_own_line_and_a_name_that_never_was_still_fails():
    script = (
        "from lof_jax.geometry.skeleton import Skeleton\n"
        "from lof_jax.geometry import gaps\n"
        "import lof_jax; lof_jax.threads.cores()\n"
        "from lof_jax.io.download import never_was"
    )
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr
    for line, name in enumerate(("geometry.skeleton", "geometry.gaps", "threads"), 1):
        assert f"<string>:{line}: DeprecationWarning: lof_jax.{name} is deprecated" in said
    assert "ImportError: cannot import name 'never_was'" in said


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_pickle_that_names_an_old_module_loads():
    skeleton = lof_jax.get_skeleton("coco17")
    old = pickle.dumps(skeleton, 0).replace(b"lof_jax.body.", b"lof_jax.geometry.")
    assert pickle.loads(old) == skeleton


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
class TestFunctionsThatBecameStages:
    cameras, truth = scenes.rig().resize((640, 360)), scenes.dance(60)
    seen = scenes.observe(cameras, truth, 0.1)

    def test_a_take_is_opened_reconstructed_and_written(self, tmp_path):
        from lof_jax.calibration.sync import synchronise
        from lof_jax.opening import open_take
        from lof_jax.outputs import write_outputs

        from lof_jax.pipeline import reconstruct_take

        late = planting.delayed(planting.RigTake(self.cameras, self.seen), 1, 3).take.observations
        take = open_take(late, self.cameras, cameras=["cam1", "cam2"], fps=30, sync=True)
        write_outputs([tmp_path / "m.npz"], reconstruct_take(take, "linear", sync=True))
        found = lof_jax.read_motion(tmp_path / "m.npz").positions
        assert np.nanmax(scenes.error_mm(found, self.truth[3:-3])) < 20
        assert synchronise(self.cameras, late)[1].round().tolist() == [0, 3]

    def test_keypoint_files_are_observed_and_paired(self):
        from lof_jax.detection.keypoint_files import observe_person

        from lof_jax.io.keypoints.detections import Detections
        from lof_jax.io.pairing import pair_observations

        rows, names = saved.with_confidence(self.seen.keypoints), scenes.H36M.joint_names
        files = [
            Detections.from_rows(Path(), range(60), range(60), rows[:, v], names) for v in (0, 1)
        ]
        found = observe_person(files, self.cameras, None, 0, 30)
        found = dataclasses.replace(found, image_sizes=np.array([[320, 180]] * 2))
        cameras, found = pair_observations(found, self.cameras, ["cam2", "cam1"])
        np.testing.assert_allclose(found.keypoints, self.seen.keypoints, atol=1e-3)
        assert (cameras.labels, cameras.image_size[0, 0]) == (("cam2", "cam1"), 320)

    def test_a_detector_of_the_released_protocol_runs(self, tmp_path):
        from lof_jax.detection.detectors import detect_on_doubtful_rig
        from lof_jax.detection.sighting import Sighting
        from lof_jax.opening import observe_uncalibrated

        from lof_jax.detection.videos import detect_videos
        from lof_jax.io.inputs import find_sources, open_videos

        def look(image, crop):
            keypoints = self.seen.keypoints[staging.read_picture(image)]
            return Sighting(keypoints, np.ones(17), self.truth[0], keypoints[[6, 9]])

        old = SimpleNamespace(skeleton=scenes.H36M, look=look, find_people=lambda *_: [np.eye(2)])
        sources = find_sources(staging.film(tmp_path, self.cameras, [range(8)] * 2))
        timeline, new = open_videos(sources, 30), staging.StagedDetector([self.seen.keypoints])
        for found in (
            detect_videos(timeline, self.cameras, old),
            detect_on_doubtful_rig(timeline, self.cameras, new, None, 0, ()),
            observe_uncalibrated(sources, new, None, None),
        ):
            np.testing.assert_allclose(found.keypoints, self.seen.keypoints[:8], atol=1e-3)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_the_switches_of_the_fit_keep_their_released_names():
    from lof_jax.motion.whole_take.estimator import Terms

    expected = EstimatorOptions(refine_rotations=False, second_neighbours=False)
    assert Terms(aim=False, braces=False) == expected
