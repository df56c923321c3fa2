import dataclasses

import numpy as np

import lof_jax
from lof_jax.cli import main
from lof_jax.datasets.synthetic.source import Synthetic


def test_prepared_renders_are_read_in_place_of_the_same_ones_only(tmp_path, monkeypatch):
    options = {"data_dir": str(tmp_path), "examples": 3}
    fresh = {
        split: lof_jax.open_dataset("synthetic", split, **options)[2] for split in ("train", "test")
    }
    assert main(["prepare", "synthetic", "--examples", "3", "--data-dir", str(tmp_path)]) == 0
    for other in ({"seed": 1}, {"views": 3}, {"rig_seed": 0}, {"examples": 4}, {"examples": None}):
        assert isinstance(lof_jax.open_dataset("synthetic", "train", **options | other), Synthetic)
    assert isinstance(lof_jax.open_dataset("studio", "train", **options), Synthetic)

    monkeypatch.delattr(Synthetic, "__getitem__")
    for split, example in fresh.items():
        cached = lof_jax.open_dataset("synthetic", split, **options)
        assert len(cached) == 3
        np.testing.assert_equal(dataclasses.asdict(cached[2]), dataclasses.asdict(example))


def test_an_experiment_says_what_to_render(tmp_path, capsys):
    (config := tmp_path / "a.toml").write_text("[data]\nname = 'studio:G2'\nexamples = 2")
    options = ["--config", str(config), "--data-dir", str(tmp_path)]
    assert main(["prepare", "synthetic", *options]) == 2
    assert "trains on studio:G2" in capsys.readouterr().err
    assert main(["prepare", "studio", *options]) == 0
    assert "train: 2 frames" in capsys.readouterr().out
