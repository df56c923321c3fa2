"""Inverts each joint's block where its rays fix it, with finite gradients where they do not."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from lof_jax.triangulation.blocks import Block, each, invert_semidefinite


def invert_regular(
    block: Block, wanted: Bool[Array, "joint pose"], shift: float = 0.0
) -> tuple[Block, Bool[Array, "joint pose"]]:
    """(block + shift · I)⁻¹ for the wanted blocks of full rank, and which those are.

    The others get the identity.
    """
    constant = jax.lax.stop_gradient(block)
    regular = wanted & (invert_semidefinite(constant, constant.trace)[1].trace < 0.5)
    block = each(lambda entry: jnp.where(regular, entry, 0), block)
    return block.shifted(jnp.where(regular, shift, jnp.ones_like(block.xx))).inverse(), regular
