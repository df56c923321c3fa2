"""A researcher's own module and own examples, from training to a reconstruction."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import nnx

import lof_jax
from lof_jax.cli import main
from lof_jax.datasets.synthetic.source import Synthetic
from lof_jax.models.store import get_weights
from lof_jax.training.run import Run

TINY = Path(__file__).with_name("tiny.toml")
H36M = lof_jax.get_skeleton("h36m17")
EXAMPLES = [Synthetic("train", 2, 16)[index] for index in range(4)]
IMAGES = np.random.default_rng(0).normal(size=(3, 16, 16, 3)).astype(np.float32)


class Plain(nnx.Module):
    """With what real backbones have: dropout, batch statistics, and a constant of its own."""

    def __init__(self, seed=0, width=4, outputs=17, pack=lambda maps: maps):
        rngs, self.pack = nnx.Rngs(seed), pack
        self.conv = nnx.Conv(3, width, (2, 2), 2, rngs=rngs)
        self.norm, self.dropout = nnx.BatchNorm(width, rngs=rngs), nnx.Dropout(0.1, rngs=rngs)
        self.phase = jax.random.normal(rngs(), (width,))
        self.out = nnx.Linear(width, outputs, rngs=rngs)

    def __call__(self, images):
        features = jnp.sin(self.norm(self.conv(images)) + self.phase)
        return self.pack(self.out(self.dropout(features)))


def weights(model):
    return jax.device_get(get_weights(model))


def test_a_module_trains_resumes_saves_and_evaluates(tmp_path, monkeypatch, capsys):
    module, source = Plain(), Synthetic("train", 2, 16, examples=4)
    before = weights(module)
    model = lof_jax.train(TINY, tmp_path / "whole", model=module, source=source)
    np.testing.assert_equal(weights(module), before)
    assert (model.stride, model.config.fields, model.input_hw) == (2, "none", (16, 16))
    assert not np.array_equal(weights(model)["module.conv.kernel"], before["conv.kernel"])

    def die_at_step_3(self, step, metrics):
        if step == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Run, "log", die_at_step_3)
        lof_jax.train(TINY, tmp_path / "killed", model=module, source=source)
    with pytest.raises(lof_jax.InputError, match="another network"):
        lof_jax.train(TINY, tmp_path / "killed", model=Plain(width=5), source=source)
    resumed = lof_jax.train(TINY, tmp_path / "killed", model=module, source=source)
    np.testing.assert_equal(weights(resumed), weights(model))

    path = tmp_path / "whole" / "model.safetensors"
    loaded = lof_jax.load_model(path, Plain(seed=1))
    np.testing.assert_array_equal(loaded(IMAGES).heatmaps, model(IMAGES).heatmaps)
    with pytest.raises(lof_jax.InputError, match="does not fit this Plain"):
        lof_jax.load_model(path, Plain(width=5))
    assert main(["evaluate", str(path), "synthetic"]) == 2
    assert "load_model(path, Plain(...))" in capsys.readouterr().err
    report = lof_jax.evaluate(loaded, EXAMPLES)
    assert (report["examples"], list(report["mpjpe_mm"])) == (4, ["linear"])


@pytest.mark.parametrize(
    ("pack", "fields"),
    [
        (lambda m: (m[..., :17], m[..., 17:]), "lof"),
        (lambda m: {"heatmaps": m[..., :17], "fields": m[..., 17:49]}, "paf"),
        (lambda m: lof_jax.Prediction(m[..., :17], None, m[:, 0, 0, :17] ** 2, None), "none"),
    ],
)
def test_maps_may_come_in_any_usual_form(pack, fields):
    model = lof_jax.as_model(Plain(outputs=65, pack=pack), H36M, input_hw=(16, 16))
    model.eval()
    maps = model(IMAGES[None])
    assert model.config.fields == fields
    assert maps.heatmaps.shape == (1, 3, 8, 8, 17)
    if fields == "none":
        np.testing.assert_allclose(maps.joint_weights, maps.heatmaps[:, :, 0, 0] ** 2)
    else:
        peaks = maps.heatmaps.max(axis=(2, 3)).clip(0, 1)
        np.testing.assert_allclose(maps.joint_weights, peaks, atol=2e-4)
        assert maps.fields.shape[-2:] == (16, model.config.field_axes)


@pytest.mark.parametrize(
    ("module", "message"),
    [
        (Plain(outputs=16), r"give \(batch, height, width, 17\)"),
        (Plain(pack=lambda m: m.transpose(0, 3, 1, 2)), "channels last"),
        (Plain(pack=lambda m: m[:, 1:]), "divided by one whole number"),
        (Plain(pack=lambda m: (m, m)), "fields of shape"),
        (Plain(pack=lambda m: {"heatmap": m}), "Its keys may be"),
        (Plain, "Give an instance"),
    ],
)
def test_a_module_that_gives_other_maps_is_refused(module, message):
    with pytest.raises(lof_jax.InputError, match=message):
        lof_jax.as_model(module, H36M, input_hw=(16, 16))


def test_a_bare_module_is_sent_to_as_model(tmp_path):
    for use in (
        lambda m: lof_jax.save_model(tmp_path / "m", m),
        lambda m: lof_jax.evaluate(m, EXAMPLES),
    ):
        with pytest.raises(lof_jax.InputError, match="as_model"):
            use(Plain())


def test_a_built_in_network_with_another_encoder_is_saved_as_ones_own(tmp_path):
    class Dimmed(nnx.Module):
        def __init__(self, encoder):
            self.inner = encoder

        def __call__(self, images):
            return self.inner(images / 2)

    model = lof_jax.load_model("lof-small")
    model.encoder = Dimmed(model.encoder)
    lof_jax.save_model(tmp_path / "model", model)
    loaded = lof_jax.load_model(tmp_path / "model", model)
    assert (loaded.input_hw, loaded.config.finder) == (model.input_hw, "itself")


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ([], "holds no example"),
        ([{"images": 1}], "holds a dict"),
        (EXAMPLES, "which joints"),
    ],
)
def test_a_wrong_source_is_refused_before_a_run_is_made(tmp_path, source, message):
    with pytest.raises(lof_jax.InputError, match=message):
        lof_jax.train(TINY, tmp_path / "run", source=source)
    assert not (tmp_path / "run").exists()


def test_the_step_learns_in_ones_own_loop_and_trains_only_what_it_is_told():
    model = lof_jax.as_model(Plain(), H36M, input_hw=(16, 16))
    before = weights(model)
    optimizer = nnx.Optimizer(
        model, optax.adam(0.05), wrt=nnx.All(nnx.Param, nnx.PathContains("out"))
    )
    batch = next(lof_jax.training_batches(EXAMPLES, (16, 16), batch_size=2, skeleton=H36M))
    losses = [lof_jax.train_step(model, optimizer, batch)["loss"] for _ in range(15)]
    assert losses[-1] < 0.5 * losses[0]
    np.testing.assert_array_equal(
        weights(model)["module.conv.kernel"], before["module.conv.kernel"]
    )


def test_a_doubtful_label_counts_less():
    model = lof_jax.as_model(Plain(), H36M, input_hw=(16, 16))
    model.eval()
    batch = next(lof_jax.training_batches(EXAMPLES, (16, 16), batch_size=1, skeleton=H36M))
    loss = jax.jit(lambda w: lof_jax.training_loss(model, batch._replace(label_weights=w))[0])
    one, two = np.eye(17, dtype=np.float32)[:2, None]
    first, second, both = (float(loss(weights)) for weights in (one, two, one + 0.25 * two))
    assert both == pytest.approx((first + 0.25 * second) / 1.25, rel=1e-5)
    assert abs(first / second - 1) > 0.01
