"""The solvers with their batch split over four CPU devices.

JAX fixes its devices when it starts, so `test_devices.py` runs this file in a process of its own,
and only its quick cases. Every combination compiles a program, so all of them take an hour or more:

    JAX_NUM_CPU_DEVICES=4 pytest tests/accelerators/on_devices.py
"""

import contextlib
import functools
import re

import jax
import numpy as np
import pytest
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import lof_jax
from lof_jax.fields.selection import MOST_VIEWS_TRIED_IN_FULL, select_fixes
from tests.accelerators.solvers import SOLVERS, lowered, problem, rounded_products, with_gradient

POSES = 72
"""More than one group of structural triangulation for each device, and not a whole number."""
GROUPS = 37
"""A prime that is no other size, by which a loop over groups is recognised."""
WAYS = ["explicit", "set_mesh", "auto", "grad_of_map", "map_of_grad"]
BOTH = PartitionSpec(("a", "b"))


def mesh_of(*types):
    return jax.make_mesh((2, 2), ("a", "b"), types)


def place(arrays, mesh, spec):
    return jax.device_put(arrays, NamedSharding(mesh, spec))


def for_each(cameras, batch):
    """A rig for each pose, each a little to the side of the last."""
    rigs = jax.tree.map(lambda leaf: np.broadcast_to(leaf, batch + leaf.shape).copy(), cameras)
    rigs.t[...] += np.linspace(0, 0.01, np.prod(batch)).reshape(*batch, 1, 1)
    return rigs


def gathers(compiled):
    return re.findall(r"\b(all-gather|all-to-all|collective-permute)[-a-z]*\(", compiled.as_text())


def loops_over_groups(program):
    """A scan counts up to a constant, which is the last one of that name before its condition."""
    constant = r"(%\w+) = stablehlo.constant dense<(\d+)> : tensor<i32>"
    condition = r"cond \{[^}]*?stablehlo.compare +LT, %\w+, (%\w+)"
    events = [m for pattern in (constant, condition) for m in re.finditer(pattern, program)]
    values, bounds = {}, []
    for event in sorted(events, key=re.Match.end):
        if event.lastindex == 2:
            values[event[1]] = int(event[2])
        else:
            bounds.append(values.get(event[1], 1))
    return [bound for bound in bounds if bound % GROUPS == 0]


@functools.cache
def _whole(name, gradient):
    return jax.jit(with_gradient(SOLVERS[name][0]) if gradient else SOLVERS[name][0])


def on_one_device(name, shared, gradient):
    """One program serves every layout: shared cameras are repeated, and their gradients summed."""
    _, cameras, arrays = problem(name, POSES)
    repeated = jax.tree.map(lambda leaf: np.broadcast_to(leaf, (POSES, *leaf.shape)), cameras)
    rigs = repeated if shared else for_each(cameras, (POSES,))
    alone = jax.make_mesh((1,), ("a",), (AxisType.Auto,), devices=jax.devices()[:1])
    found = _whole(name, gradient)(*place((rigs, *arrays), alone, PartitionSpec()))
    found = jax.tree.map(np.asarray, found)
    if name.startswith("co_fix"):
        assert (jax.tree.leaves(found)[0] != arrays[0]).any()
    if gradient and shared:
        return found[0], (jax.tree.map(lambda leaf: leaf.sum(axis=0), found[1][0]), *found[1][1:])
    return found


def assert_same(found, expected):
    for ours, theirs in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        assert np.isfinite(theirs).all()
        ours = np.asarray(ours).reshape(theirs.shape)
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-3 * np.abs(theirs).max())


def split(name, way, axes, shared, gradient, poses=POSES):
    """The jitted function, its arguments on the devices, and the context to call it in."""
    solver, cameras, arrays = problem(name, poses)
    batch, spec = ((poses,), BOTH) if axes == 1 else ((poses // 4, 4), PartitionSpec("a", "b"))
    mesh = mesh_of(*[AxisType.Auto if way == "auto" else AxisType.Explicit] * 2)
    arrays = [array.reshape(*batch, *array.shape[1:]) for array in arrays]
    arguments = (cameras if shared else for_each(cameras, batch), *arrays)
    specs = (PartitionSpec() if shared else spec, *[spec] * len(arrays))

    mapped = functools.partial(jax.shard_map, mesh=mesh, in_specs=specs)
    function = mapped(solver, out_specs=spec) if way == "grad_of_map" else solver
    function = with_gradient(function) if gradient else function
    if way == "map_of_grad":
        function = mapped(function, out_specs=(spec, specs) if gradient else spec)
    arguments = [place(a, mesh, s) for a, s in zip(arguments, specs, strict=True)]
    context = jax.set_mesh(mesh) if way == "set_mesh" else contextlib.nullcontext()
    return jax.jit(function), arguments, context


@pytest.mark.parametrize("gradient", [False, True], ids=["value", "gradient"])
@pytest.mark.parametrize("shared", [True, False], ids=["shared", "own"])
@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", SOLVERS)
def test_split(name, way, axes, shared, gradient):
    expected = on_one_device(name, shared, gradient)
    function, arguments, context = split(name, way, axes, shared, gradient)
    with context:
        compiled = function.lower(*arguments).compile()
        found = compiled(*arguments)
    assert not gathers(compiled)
    result = jax.tree.leaves(found)[0]
    assert result.addressable_shards[0].data.size == result.size // 4
    assert_same(found, expected)


def test_a_loop_over_a_split_batch_is_seen_to_gather():
    batch = place(np.ones((8, 3), "f4"), mesh_of(AxisType.Auto, AxisType.Auto), BOTH)
    assert gathers(jax.jit(lambda batch: jax.lax.map(jax.numpy.sin, batch)).lower(batch).compile())


@pytest.mark.parametrize("name", SOLVERS)
def test_lowers_for_accelerators(name):
    """With its gradient, and split, so that the one trace shows that this works too."""
    function, arguments, _ = split(name, "explicit", 1, True, True, poses=4 * 16 * GROUPS)
    program = lowered(function, *arguments)
    assert "stablehlo.dot_general" in program
    assert not rounded_products(program)
    assert not loops_over_groups(program)
    assert not re.search("all_gather|all_to_all", program)


@pytest.mark.parametrize("name", ["structural", "stochastic", "co_fix"])
def test_a_cpu_takes_groups(name):
    function, arguments, _ = split(name, "explicit", 1, True, False, poses=4 * 16 * GROUPS)
    assert loops_over_groups(lowered(function, *arguments, platforms=["cpu"]))


def test_a_batch_that_only_jit_splits():
    solver, cameras, arrays = problem("structural", POSES)
    mesh = mesh_of(AxisType.Auto, AxisType.Auto)
    shardings = [NamedSharding(mesh, spec) for spec in (PartitionSpec(), BOTH, BOTH, BOTH)]
    compiled = jax.jit(solver, in_shardings=shardings).lower(cameras, *arrays).compile()
    assert not gathers(compiled)
    assert_same(compiled(cameras, *arrays), on_one_device("structural", True, False))


@pytest.mark.parametrize("second", [AxisType.Explicit, AxisType.Auto])
@pytest.mark.parametrize("spec", [PartitionSpec("a"), PartitionSpec(None, "a"), PartitionSpec()])
@pytest.mark.parametrize("mapped", [False, True])
def test_arguments_that_broadcast(mapped, spec, second):
    solver, cameras, (keypoints, weights) = problem("linear", POSES)
    mesh = mesh_of(AxisType.Explicit, second)
    keypoints = place(keypoints.reshape(-1, 4, *keypoints.shape[1:]), mesh, spec)
    function = jax.vmap(solver, (None, 0, None)) if mapped else solver
    weights = weights[:1] if mapped else weights[None, :1]
    result = jax.jit(function).trace(cameras, keypoints, weights).jaxpr.out_avals[0]
    assert result.shape == (POSES // 4, 4, 3, 3)
    assert result.sharding.spec[:2] == jax.typeof(keypoints).sharding.spec[:2]


def test_batches_that_differ_are_still_explained():
    solver, cameras, (keypoints, weights) = problem("linear", POSES)
    keypoints = place(keypoints, mesh_of(AxisType.Explicit, AxisType.Explicit), BOTH)
    with pytest.raises(lof_jax.InputError, match="batch axes differ"):
        solver(cameras, keypoints, weights[: POSES // 4])


def test_the_descent_for_many_views_runs_under_shard_map():
    mesh, views = mesh_of(AxisType.Auto, AxisType.Auto), MOST_VIEWS_TRIED_IN_FULL + 1
    select = jax.vmap(functools.partial(select_fixes, necessity=0))
    select = jax.shard_map(select, mesh=mesh, in_specs=BOTH, out_specs=BOTH)
    assert jax.eval_shape(select, np.ones((4, views, views, 2, 2), "f4")).shape == (4, views)
