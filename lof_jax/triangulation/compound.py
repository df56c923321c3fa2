"""Compound triangulation (Chen et al. 2024, Eq. 9): joints and limbs in one linear solve."""

import functools

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Bool, Float

from lof_jax.body.skeleton import Skeleton
from lof_jax.geometry.cameras import Cameras
from lof_jax.runtime.devices import across_devices
from lof_jax.triangulation.blocks import Entries, Vector, each, plus
from lof_jax.triangulation.terms import (
    JointCost,
    JointTerms,
    LimbTerms,
    Seen,
    joint_terms,
    limb_terms,
)
from lof_jax.triangulation.tree import TreeMatrix, at_child, solve_tree, sum_of_children, sweep
from lof_jax.triangulation.views import Views, batch_shape


@functools.partial(jax.jit, static_argnames="joint_cost")
@across_devices(keypoints=3, weights=2, limb_points=3, limb_directions=3, limb_weights=2)
def triangulate_compound(
    cameras: Cameras,
    skeleton: Skeleton,
    keypoints: Float[ArrayLike, "*#batch view joint 2"],
    weights: Float[ArrayLike, "*#batch view joint"],
    limb_points: Float[ArrayLike, "*#batch view limb 2"],
    limb_directions: Float[ArrayLike, "*#batch view limb 3"],
    limb_weights: Float[ArrayLike, "*#batch view limb"],
    *,
    joint_cost: JointCost = "perpendicular",
) -> Float[Array, "*batch joint 3"]:
    """The pose that best fits the rays through its joints and the directions of its limbs.

    Whatever is NaN, or has weight 0, is left out. Limbs place a joint that only one view sees; a
    joint that nothing determines comes back NaN.

    Args:
        cameras: The views, with any batch axes in front.
        skeleton: The joints and their tree.
        keypoints: (..., view, joint, 2) pixels of the distorted images.
        weights: (..., view, joint), none negative.
        limb_points: (..., view, limb, 2): any pixel on each limb.
        limb_directions: (..., view, limb, 3) in each camera's frame. Length and sign do not matter.
        limb_weights: (..., view, limb), on the scale of `weights`.
        joint_cost: "perpendicular" to the ray, or "image_plane" (Chen et al. 2024, Eq. 7).

    Returns:
        (..., joint, 3) positions in the cameras' world and unit of length.
    """
    joints, limbs = skeleton.num_joints, skeleton.num_limbs
    batch = batch_shape(
        cameras,
        keypoints=(keypoints, (joints, 2)),
        weights=(weights, (joints,)),
        limb_points=(limb_points, (limbs, 2)),
        limb_directions=(limb_directions, (limbs, 3)),
        limb_weights=(limb_weights, (limbs,)),
    )
    views = Views(cameras, batch)
    # For a gradient, working the terms out again is cheaper than keeping their parts in memory.
    of_joints = jax.checkpoint(lambda: joint_terms(views, keypoints, weights, joint_cost))()
    of_limbs = jax.checkpoint(
        lambda: limb_terms(views, limb_points, limb_directions, limb_weights)
    )()
    solution, determined = solve_tree(skeleton, *normal_equations(skeleton, of_joints, of_limbs))
    in_stereo = of_joints.seen.in_stereo
    observed = jax.lax.cond(
        in_stereo.all(),
        lambda: in_stereo,
        lambda: _observed(skeleton, of_joints.seen, of_limbs.seen),
    )
    return views.positions(solution, determined & observed)


def normal_equations(
    skeleton: Skeleton, joints: JointTerms, limbs: LimbTerms
) -> tuple[TreeMatrix, Vector]:
    diagonal, right = plus(
        (joints.diagonal, joints.right), _at_both_ends(skeleton, (limbs.diagonal, limbs.right))
    )
    to_parent = at_child(skeleton, limbs.coupling)
    return each(lambda a: a.astype(right.x.dtype), TreeMatrix(diagonal, to_parent)), right


def _at_both_ends(skeleton: Skeleton, per_limb: Entries) -> Entries:
    per_joint = at_child(skeleton, per_limb)
    return plus(per_joint, sum_of_children(skeleton, per_joint))


def _observed(skeleton: Skeleton, joints: Seen, limbs: Seen) -> Bool[Array, "joint pose"]:
    """Rules out joints that would be free with exact observations, and that only noise places.

    A joint needs a keypoint, or two limbs that meet in it; and the part of the body that observed
    limbs join it to needs two viewpoints.
    """
    pinned = joints.at_all | (_at_both_ends(skeleton, limbs.at_all.astype(jnp.int32)) >= 2)

    def gather(parent: Seen, child: Seen, limb: Seen) -> Seen:
        return each(
            functools.partial(jnp.where, limb.at_all), parent.union(child).union(limb), parent
        )

    def share(parent: Seen, child: Seen, limb: Seen) -> Seen:
        return each(functools.partial(jnp.where, limb.at_all), parent, child)

    limbs = at_child(skeleton, limbs)
    seen = sweep(skeleton, gather, joints, limbs, towards_root=True)
    return pinned & sweep(skeleton, share, seen, limbs, towards_root=False).in_stereo
