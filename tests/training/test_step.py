from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from lof_jax.datasets.loading import training_batches
from lof_jax.datasets.synthetic.source import Synthetic
from lof_jax.training.config import read_experiment
from lof_jax.training.losses import field_direction_loss, soft_squared_error
from lof_jax.training.step import Trainer

TINY = Path(__file__).with_name("tiny.toml")


def set_up(*overrides):
    experiment, source = read_experiment(TINY, overrides), Synthetic("train", 2, 16)
    trainer = Trainer(experiment, source.skeleton)
    batch = next(training_batches(source, (16, 16), experiment.augmentation, 2, 0))
    return trainer, jax.jit(trainer.initial_state)(), batch


def test_the_losses_have_the_papers_values():
    np.testing.assert_allclose(
        soft_squared_error(jnp.array([100.0, 400, 1e4]), 20), [100, 400, 100**0.2 * 20**1.8], 1e-5
    )
    fields = jnp.array([[[[2.0, 0, 0]], [[0, 1, 0]]]])
    assert field_direction_loss(fields, jnp.array([[1.0, 0, 0]])) == pytest.approx(2 / 5)


@pytest.mark.slow
def test_the_whole_loss_agrees_with_finite_differences():
    trainer, state, batch = set_up("loss.map_weight=10")
    random = np.random.default_rng(0)

    def noise(size):
        return jax.tree.map(lambda leaf: random.normal(0, size, leaf.shape), state.parameters)

    with jax.enable_x64(True):
        state = jax.tree.map(lambda leaf: jnp.asarray(leaf, float), state)
        state = state._replace(parameters=jax.tree.map(np.add, state.parameters, noise(0.02)))
        batch = jax.tree.map(np.float64, batch)
        batch.joints[0, 3] = np.nan
        evaluate = jax.jit(
            jax.value_and_grad(lambda p: trainer.loss(state._replace(parameters=p), batch, True)[0])
        )
        gradient, step = evaluate(state.parameters)[1], noise(1e-8)
        ahead, behind = (
            float(evaluate(jax.tree.map(move, state.parameters, step))[0])
            for move in (np.add, np.subtract)
        )
        slope = sum(jax.tree.leaves(jax.tree.map(np.vdot, gradient, step)))
    assert slope != 0
    assert (ahead - behind) / 2 == pytest.approx(slope, rel=1e-5)


def test_steps_learn_and_one_that_is_not_finite_changes_nothing():
    trainer, state, batch = set_up("network.fields=paf")
    step = jax.jit(lambda state, batch: trainer.step(state, batch, 0.01, False))
    batch, losses = batch._replace(images=np.float32(batch.images)), []
    for _ in range(20):
        state, metrics = step(state, batch)
        losses.append(metrics["loss"])
    assert losses[-1] < 0.7 * losses[0]
    batch.images[0, 0, 0, 0] = np.inf
    after, metrics = step(state, batch)
    assert metrics["skipped"] == 1
    np.testing.assert_equal(*(jax.device_get(jax.tree.leaves(each)) for each in (after, state)))


FUSION = ("method=fusion", "network.confidence=peak", "network.views=2", "network.points=2")


@pytest.mark.parametrize(
    ("settings", "end_to_end"),
    [
        ((), False),
        (("loss.pose=distance", "network.confidence=context"), True),
        (("network.fields=paf",), True),
        (("network.fields=none", "method=linear"), True),
        (FUSION, False),
        (FUSION, True),
    ],
)
def test_each_step_lowers_for_gpu_and_tpu(settings, end_to_end):
    experiment = read_experiment(TINY, ("network.bfloat16=true", *settings))
    source = Synthetic("train", 2, 16)
    trainer = Trainer(experiment, source.skeleton)
    batch = next(training_batches(source, (16, 16), batch_size=2))
    leaves, structure = jax.tree.flatten((jax.eval_shape(trainer.initial_state), batch))
    step = jax.jit(
        lambda *a: jax.tree.leaves(trainer.step(*structure.unflatten(a), 1e-4, end_to_end))
    )
    exported = jax.export.export(step, platforms=("cuda", "tpu"))(*leaves)
    assert "bf16" in exported.mlir_module()


@pytest.mark.slow
def test_fusion_learns_through_its_triangulation():
    trainer, state, batch = set_up(*FUSION)
    step, errors = jax.jit(lambda state: trainer.step(state, batch, 0.02, True)), []
    for _ in range(60):
        state, metrics = step(state)
        errors.append(metrics["linear_mpjpe_mm"])
    assert errors[-1] < 0.7 * errors[0]
