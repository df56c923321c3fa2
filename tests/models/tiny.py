"""Networks that take no time to build."""

import numpy as np
from flax import nnx

from lof_jax.models.store import get_weights, set_weights

TINY = {"input_hw": (16, 24), "depths": (1, 1), "widths": (4, 6), "decoder_widths": (5,)}


def with_random_weights(network, config, skeleton, seed=0):
    model = nnx.eval_shape(lambda: network(config, skeleton, rngs=nnx.Rngs(0)))
    random, weights = np.random.default_rng(seed), get_weights(model)
    for name, weight in weights.items():
        weights[name] = random.normal(name.endswith(("scale", "var")), 0.15, weight.shape)
    set_weights(model, weights)
    model.eval()
    return model
