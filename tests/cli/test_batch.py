import dataclasses
import json
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pytest

import lof_jax
from lof_jax.cli import main
from lof_jax.pipeline import options, stages
from lof_jax.pipeline.batch import cameras as batch_cameras
from tests import scenes, staging

RIG = scenes.rig()
TRUTH = {name: scenes.dance(seed=seed) for seed, name in enumerate(["hop", "run", "walk"])}


def save(name, positions, cameras=RIG, noise=0.5):
    seen = scenes.observe(cameras, positions, noise)
    seen = dataclasses.replace(seen, image_sizes=np.asarray(cameras.image_size, int))
    lof_jax.write_observations(f"session/{name}.npz", seen)


@pytest.fixture(autouse=True)
def session(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lof_jax.write_calibration("rig.toml", RIG)
    for name, positions in TRUTH.items():
        save(name, positions)


def batch(output="out", calibration="rig.toml", **given):
    given = {"method": "linear", "formats": "npz"} | given
    return lof_jax.reconstruct_batch("session", output, calibration, **given)


def done(result):
    assert result.failed == ()
    return [take.name for take in result.takes if take.status == "done"]


def command(arguments=""):
    return main(f"batch session -o out --calibration rig.toml --method linear {arguments}".split())


def test_failed_takes_stop_no_other_and_all_are_in_the_table_and_the_index(capsys, monkeypatch):
    Path("session/broken.npz").write_text("not an archive")
    Path("session/holiday.mp4").write_text("video")
    save("a<b> #1", TRUTH["hop"])
    save("cursed", TRUTH["hop"][:40])
    fit = stages.fit_person
    monkeypatch.setattr(
        stages,
        "fit_person",
        lambda take, *rest: 1 / 0 if take.observations.num_frames == 40 else fit(take, *rest),
    )
    assert command() == 2
    table = capsys.readouterr().out
    assert re.search(r"broken +failed +\S*broken.npz", table)
    assert re.search(r"cursed +failed +Unexpected ZeroDivisionError", table)
    assert re.search(r"walk +done +60 +1 +0\.\d", table)
    assert "holiday.mp4 is in no take" in table
    for name, truth in TRUTH.items():
        assert scenes.error_mm(lof_jax.read_motion(f"out/{name}.npz").positions, truth).mean() < 5

    page = Path("out/index.html").read_text()
    links = {unquote(link) for link in re.findall(r'href="([^"#]*)"', page)}
    assert links == {f"{n}.{each}" for n in [*TRUTH, "a<b> #1"] for each in ("npz", "trc", "html")}
    assert all(Path("out", link).is_file() for link in links)
    assert "<b>" not in page


def test_a_repeated_run_does_only_what_it_must():
    out = Path("session/results")
    assert done(first := batch(out)) == list(TRUTH)
    assert done(second := batch(out)) == []
    assert [take.error for take in second.takes] == [take.error for take in first.takes]
    save("run", TRUTH["hop"])
    (out / "walk.npz").unlink()
    assert done(batch(out)) == ["run", "walk"]

    written = (out / "hop.npz").stat().st_mtime_ns
    assert done(batch(out, formats="npz,trc")) == list(TRUTH)
    assert (out / "hop.npz").stat().st_mtime_ns == written
    assert done(batch(out, model="blazepose-heavy", mass=70)) == []
    assert done(batch(out, fps=60)) == list(TRUTH)
    assert done(batch(out, fps=60, formats="trc")) == list(TRUTH)
    lof_jax.write_calibration("rig.toml", dataclasses.replace(RIG, t=RIG.t * 1.01))
    assert done(batch(out, fps=60)) == list(TRUTH)
    assert done(batch(out, fps=60, redo=True)) == list(TRUTH)


def test_an_interrupted_run_loses_nothing_done(monkeypatch):
    calls, fit = [], stages.fit_person

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return fit(*arguments)

    monkeypatch.setattr(stages, "fit_person", interrupted)
    assert command("--formats npz") == 130
    assert done(batch()) == ["run", "walk"]


def test_a_take_that_lacks_a_camera_says_so_in_every_run():
    lof_jax.write_calibration("rig.toml", three := scenes.rig((0, 70, 200)))
    save("hop", TRUTH["hop"], three)
    for _ in range(2):
        hop, run, _ = batch().takes
        assert hop.warnings == ()
        assert "no recording from cam3" in run.warnings[0]


def test_videos_are_detected_once_with_one_detector(monkeypatch):
    small = RIG.resize((192, 108))
    lof_jax.write_calibration("rig.toml", small)
    for name in TRUTH:
        Path(f"session/{name}.npz").unlink()
    for name in ("one", "two"):
        Path("session", name).mkdir()
        staging.film(Path("session", name), small, [range(12)] * 2)
    detector = staging.StagedDetector([small.project(TRUTH["hop"])], digest="staged")
    opened, open_model = [], options.open_model
    monkeypatch.setattr(options, "open_model", lambda *a: opened.append(a) or open_model(*a))

    given = {"model": detector, "method": "structural", "same_body": True}
    assert done(batch(**given)) == ["one", "two"]
    assert len(opened) == 1
    looks = len(detector.looks)
    lof_jax.reconstruct("session/one", "rig.toml", model=detector, method="linear")
    assert looks == 2 * (len(detector.looks) - looks) > 0

    detector.looks.clear()
    assert done(batch(**given, formats="npz,mp4")) == ["one", "two"]
    assert detector.looks == []
    found = lof_jax.read_motion("out/two.npz").positions
    assert scenes.error_mm(found, TRUTH["hop"][:12]).mean() < 5


def test_everyone_gets_their_files():
    result = batch(person="all", formats="trc")
    assert [file.name for file in result.takes[0].files] == ["hop_person0.trc"]
    assert done(batch(person="all", formats="trc")) == []


def test_the_cameras_are_found_once_from_the_first_take_with_no_warning(monkeypatch):
    tried = []

    def observe(sources, _):
        tried.append(name := sources[0].path.stem)
        if name == "broken":
            raise lof_jax.InputError("It is damaged.")
        doubts = ("It is doubtful.",) * (name == "hop")
        found = lof_jax.Calibration(RIG, "auto", np.array([0, 0.5]), 0.4, 1.7, 0, doubts)
        known = stages.SceneOptions.from_keywords(calibration=RIG)
        return stages.observe_people(sources, known)._replace(calibration=found)

    monkeypatch.setattr(batch_cameras, "observe_people", observe)
    save("broken", TRUTH["hop"])
    assert len(done(batch(calibration=None, height=1.7))) == 4
    assert tried == ["broken", "hop", "run"]
    np.testing.assert_allclose(lof_jax.read_calibration("out/calibration.toml").t, RIG.t, atol=1e-5)

    save("jump", TRUTH["hop"])
    assert done(batch(calibration=None, height=1.7)) == ["jump"]
    assert len(tried) == 3
    for _ in range(2):
        result = batch(calibration=None, height=1.7, calibrate_from="hop")
        assert (tried[3:], result.warnings) == (["hop"], ("It is doubtful.",))


def test_one_subject_gets_one_body_and_another_person_a_warning():
    save("child", 0.8 * TRUTH["hop"])
    given = {"method": "structural", "formats": "npz,osim", "same_body": True, "up": "z"}
    result = batch(**given)
    warned = [take.name for take in result.takes if "another person" in " ".join(take.warnings)]
    assert warned == ["child"]
    assert "measured in hop, run, walk." in result.notes[0]
    models = {Path(f"out/{name}.osim").read_text().replace(f'"{name}"', "") for name in TRUTH}
    assert len(models) == 1
    rigid = np.array(scenes.H36M.rigid)
    lengths = [lof_jax.read_motion(f"out/{n}.npz").bone_lengths[:, rigid] for n in TRUTH]
    assert np.ptp(np.median(lengths, axis=1), axis=0).max() < 1e-4

    save("jump", TRUTH["run"])
    assert done(batch(**given)) == ["jump"]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"output": "session"}, "holds files of the session"),
        ({"formats": "npz,xyz"}, "no known format"),
        ({"calibrate_from": "hop"}, "gives the cameras already"),
        ({"same_body": True}, "cannot use bone lengths"),
        ({"same_body": True, "method": "auto", "person": "all"}, "for one subject"),
        ({"body_from": "skip", "method": "auto"}, "Choose from hop, run, walk"),
    ],
)
def test_what_would_fail_in_every_take_is_refused_at_once(given, message):
    with pytest.raises(lof_jax.InputError, match=message):
        batch(**given)
    assert not Path("out").exists()


def test_no_output_replaces_an_input():
    Path("out").mkdir()
    Path("session/run.npz").rename("out/hop.npz")
    Path("session/run.npz").symlink_to("../out/hop.npz")
    before = Path("out/hop.npz").read_bytes()
    (failed,) = batch().failed
    assert "is also an input" in failed.cause
    assert Path("out/hop.npz").read_bytes() == before


@pytest.mark.parametrize(
    ("record", "message"), [("{", "is damaged"), (json.dumps({"format_version": 2}), "Upgrade")]
)
def test_a_record_that_cannot_be_read_is_refused(record, message):
    Path("out").mkdir()
    Path("out/batch.json").write_text(record)
    with pytest.raises(lof_jax.InputError, match=message):
        batch()
