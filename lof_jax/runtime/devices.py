"""Runs a function of independent examples wherever its batch lies, and moves no example.

The solvers flatten their batch, loop over it and branch on it. All of that is right for one
device's share, and little of it can be split by the compiler, so each device is given its share.
"""

import functools
import inspect
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import Array

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")
OnLeaves = Callable[[list[Array]], Any]


def across_devices(**own_axes: int) -> Callable[[Function], Function]:
    """Lets a function, under `jit`, take a batch that is split over devices in any of JAX's ways.

    The batch axes of its arguments must broadcast, and lead in each of its results.

    Args:
        own_axes: For each array argument with batch axes, how many axes follow them. An argument
            with a `batch_shape` tells its own, and any other is shared by all examples.
    """

    def decorate(function: Function) -> Function:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def wrapped(*args: Any, **kwargs: Any) -> Any:
            mesh = _mesh_of((args, kwargs))
            if mesh.empty:
                return function(*args, **kwargs)
            arrays, ranks, call = _flatten(function, signature.bind(*args, **kwargs), own_axes)
            try:
                batch = _batch_of(arrays, ranks)
            except ValueError:
                # The function has better words for this.
                return function(*args, **kwargs)

            def on_share(arrays: list[Array]) -> Any:
                if split_by_compiler(arrays):
                    return _axis_by_axis(call, varying_alike(arrays), ranks)
                return call(varying_alike(arrays))

            if mesh.explicit_axes:
                return _by_shards(on_share, arrays, ranks, batch, mesh)
            return on_share(arrays)

        return cast(Function, wrapped)

    return decorate


def varying_alike(arrays: Tree, *others: Any) -> Tree:
    """Under `shard_map`, marks each array as differing between devices if any here does.

    A loop's state must keep its type, and a custom derivative that of its function.
    """

    def varying(array: Array) -> frozenset[Any]:
        return jax.typeof(array).manual_axis_type.varying

    axes = frozenset().union(*map(varying, jax.tree.leaves((arrays, others))))

    def marked(array: Array) -> Array:
        missing = tuple(sorted(axes - varying(array), key=str))
        return jax.lax.pcast(array, missing, to="varying") if missing else array

    return jax.tree.map(marked, arrays)


def split_by_compiler(arrays: Any) -> bool:
    """Whether the arrays are on an `Auto` mesh, where any axis may turn out to be split."""
    return _automatic_devices(_mesh_of(arrays)) > 1


def grouped_on_cpu(
    grouped: Callable[[Tree], Array], whole: Callable[[Tree], Array], arguments: Tree, axis: int = 0
) -> Array:
    """`grouped` on a CPU, whose cache repays a loop over the examples, and `whole` elsewhere.

    The examples lie along `axis` of each argument, and along the first axis of the result.
    """
    mesh, count = _mesh_of(arguments), jax.tree.leaves(arguments)[0].shape[axis]
    # `jit(..., in_shardings=...)` splits a batch and shows no mesh while it traces.
    unseen = jax.device_count() if jax.default_backend() == "cpu" else 1
    shares = math.gcd(count, unseen if mesh.empty else _automatic_devices(mesh))

    def in_shares(array: Array) -> Array:
        return array.reshape(*array.shape[:axis], shares, count // shares, *array.shape[axis + 1 :])

    def side_by_side(arguments: Tree) -> Array:
        # A loop along a split axis would gather it, so the loop runs within every share at once.
        return jax.lax.collapse(jax.vmap(grouped, axis)(jax.tree.map(in_shares, arguments)), 0, 2)

    on_cpu = grouped if shares == 1 else side_by_side
    return jax.lax.platform_dependent(arguments, cpu=on_cpu, default=whole)


def _mesh_of(arguments: Any) -> AbstractMesh:
    arrays = [leaf for leaf in jax.tree.leaves(arguments) if isinstance(leaf, jax.Array)]
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(a).sharding.mesh for a in arrays)]
    return next((mesh for mesh in meshes if not mesh.empty), meshes[0])


def _automatic_devices(mesh: AbstractMesh) -> int:
    """Among how many devices the compiler may split an array without its type saying so."""
    return math.prod(mesh.shape[axis] for axis in mesh.auto_axes)


def _flatten(
    function: Callable[..., Any], bound: inspect.BoundArguments, own_axes: dict[str, int]
) -> tuple[list[Array], list[int], OnLeaves]:
    """The arrays among the arguments, how many batch axes each has, and `function` of them."""

    def rank(name: str, array: Array) -> int:
        if name in own_axes:
            return max(array.ndim - own_axes[name], 0)
        return len(getattr(bound.arguments[name], "batch_shape", ()))

    named, tree = jax.tree.flatten_with_path(dict(bound.arguments))
    found = [(path[0].key, leaf) for path, leaf in named if isinstance(leaf, jax.Array)]

    def call(arrays: list[Array]) -> Any:
        given = iter(arrays)
        leaves = [next(given) if isinstance(leaf, jax.Array) else leaf for _, leaf in named]
        return function(**tree.unflatten(leaves))

    return [array for _, array in found], [rank(*each) for each in found], call


def _batch_of(arrays: list[Array], ranks: list[int]) -> tuple[int, ...]:
    return jnp.broadcast_shapes(*(a.shape[:rank] for a, rank in zip(arrays, ranks, strict=True)))


def _by_shards(
    call: OnLeaves,
    arrays: list[Array],
    ranks: list[int],
    batch: tuple[int, ...],
    mesh: AbstractMesh,
) -> Any:
    """On an explicit mesh, the types tell how the batch is split."""
    split: list[Any] = [None] * len(batch)
    taken: set[Any] = set()
    for array, rank in zip(arrays, ranks, strict=True):
        for axis, entry in enumerate(tuple(jax.typeof(array).sharding.spec)[:rank], -rank):
            names = set(entry if isinstance(entry, tuple) else [entry]) - {None}
            if names and split[axis] is None and not names & taken:
                split[axis], taken = entry, taken | names

    def spec(array: Array, rank: int) -> PartitionSpec:
        sizes = enumerate(array.shape[:rank], -rank)
        return PartitionSpec(*(split[a] if size == batch[a] else None for a, size in sizes))

    specs = list(map(spec, arrays, ranks))
    arrays = [jax.reshard(a, NamedSharding(mesh, s)) for a, s in zip(arrays, specs, strict=True)]
    if mesh.are_all_axes_explicit:
        # Naming none means all but those that an outer `vmap` has taken, which no type shows.
        taken = set()
    elif not taken:
        return call(arrays)
    return jax.shard_map(
        call, mesh=mesh, in_specs=(specs,), out_specs=PartitionSpec(*split), axis_names=taken
    )(arrays)


def _axis_by_axis(call: OnLeaves, arrays: list[Array], ranks: list[int]) -> Any:
    """Leaves the function one batch axis. Any may be split, and flattening would mix the shares."""
    most = max(ranks)
    if most < 2:
        return call(arrays)
    size = _batch_of(arrays, ranks)[0]
    axes = [0 if r == most and len(a) == size else None for a, r in zip(arrays, ranks, strict=True)]
    arrays = [
        array[0] if rank == most and axis is None else array
        for array, rank, axis in zip(arrays, ranks, axes, strict=True)
    ]
    inner = functools.partial(_axis_by_axis, call, ranks=[min(r, most - 1) for r in ranks])
    return jax.vmap(inner, (axes,))(arrays)
