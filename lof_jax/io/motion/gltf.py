"""glTF 2.0, as one `.glb` or `.gltf` file: an animated armature inside a plain skinned figure."""

import base64
import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.body.armature import Armature
from lof_jax.geometry.axes import y_up_rotation
from lof_jax.io.files import PathLike, atomic_write

_FLOAT, _UNSIGNED_SHORT, _VERTEX_BUFFER = 5126, 5123, 34962
_TYPES = {(): "SCALAR", (3,): "VEC3", (4,): "VEC4", (4, 4): "MAT4"}
# Linear RGB: orange on the left and blue on the right, as in the preview.
_SIDES = {"left": (1.0, 0.3, 0.01), "right": (0.05, 0.4, 1.0)}
_MIDDLE = (0.7, 0.7, 0.7)
# An octahedron along y: its tips are corners 0 and 1, and the others go round its waist.
_WAIST = np.array([[1, 0, 0], [0, 0, -1], [-1, 0, 0], [0, 0, 1]])
_FACES = np.array(
    [face for a in range(4) for face in ((1, 2 + a, 2 + (a + 1) % 4), (0, 2 + (a + 1) % 4, 2 + a))]
).ravel()


def write_gltf(path: PathLike, armature: Armature) -> None:
    """Binary if the name ends in `.glb`, and otherwise JSON with its buffer inside."""
    path, buffer = Path(path), _Buffer()
    indices = list(range(len(armature.nodes)))
    nodes: list[dict[str, Any]] = [
        {"name": node.name, "translation": node.offset.tolist()}
        | ({"children": children} if (children := armature.children(index)) else {})
        for index, node in enumerate(armature.nodes)
    ]
    # glTF stores matrices by columns, so the translation is the last row here.
    unbind = np.tile(np.eye(4), (len(nodes), 1, 1))
    unbind[:, 3, :3] = -armature.rest_positions
    document = {
        "asset": {"version": "2.0", "generator": "lof-jax"},
        "scene": 0,
        "scenes": [{"nodes": [0, len(nodes)]}],
        "nodes": [*nodes, {"name": "Figure", "mesh": 0, "skin": 0}],
        "skins": [
            {"name": path.stem, "joints": indices, "inverseBindMatrices": buffer.add(unbind)}
        ],
        "meshes": [{"primitives": [{"attributes": _figure(armature, buffer), "material": 0}]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0, "roughnessFactor": 0.7}}],
        "animations": [{"name": path.stem, **_animation(armature, buffer)}],
        "accessors": buffer.accessors,
        "bufferViews": buffer.views,
        "buffers": [{"byteLength": len(buffer.data)}],
    }
    if path.suffix.lower() == ".glb":
        text = json.dumps(document, allow_nan=False).encode()
        text += b" " * (-len(text) % 4)
        chunks = b"".join(
            struct.pack("<I4s", len(chunk), kind) + chunk
            for kind, chunk in ((b"JSON", text), (b"BIN\0", buffer.data))
        )
        data = struct.pack("<4sII", b"glTF", 2, 12 + len(chunks)) + chunks
    else:
        encoded = base64.b64encode(buffer.data).decode()
        document["buffers"][0]["uri"] = f"data:application/octet-stream;base64,{encoded}"
        data = json.dumps(document, allow_nan=False).encode()
    with atomic_write(path) as draft:
        draft.write_bytes(data)


class _Buffer:
    def __init__(self) -> None:
        self.data = bytearray()
        self.views: list[dict[str, Any]] = []
        self.accessors: list[dict[str, Any]] = []

    def add(self, array: np.ndarray, *, vertices: bool = False, bounds: bool = False) -> int:
        """Stores an array, whose rows fill whole 4-byte words, and returns its accessor."""
        whole = array.dtype.kind == "i"
        array = array.astype("<u2" if whole else "<f4")
        view = {"buffer": 0, "byteOffset": len(self.data), "byteLength": array.nbytes}
        accessor = {
            "bufferView": len(self.views),
            "componentType": _UNSIGNED_SHORT if whole else _FLOAT,
            "count": len(array),
            "type": _TYPES[array.shape[1:]],
        }
        if bounds:
            rows = array.reshape(len(array), -1)
            accessor |= {"min": rows.min(axis=0).tolist(), "max": rows.max(axis=0).tolist()}
        self.data += array.tobytes()
        self.views.append(view | ({"target": _VERTEX_BUFFER} if vertices else {}))
        self.accessors.append(accessor)
        return len(self.accessors) - 1


def _animation(armature: Armature, buffer: _Buffer) -> dict[str, Any]:
    times = buffer.add(np.arange(armature.num_frames) / armature.fps, bounds=True)
    samplers, channels = [], []
    for index, node in enumerate(armature.nodes):
        tracks = {"rotation": _continuous(node.rotations.as_quat())}
        if node.translations is not None:
            tracks["translation"] = node.translations
        for name, values in tracks.items():
            channels.append({"sampler": len(samplers), "target": {"node": index, "path": name}})
            samplers.append({"input": times, "output": buffer.add(values)})
    return {"samplers": samplers, "channels": channels}


def _continuous(quaternions: Float[np.ndarray, "frame 4"]) -> Float[np.ndarray, "frame 4"]:
    """Of q and −q, the one nearer to the frame before, so that no player turns the long way."""
    flips = (quaternions[1:] * quaternions[:-1]).sum(axis=-1) < 0
    return quaternions * np.cumprod(np.r_[1, np.where(flips, -1, 1)])[:, None]


def _figure(armature: Armature, buffer: _Buffer) -> dict[str, int]:
    """An octahedron for each bone, and a small one for each joint that ends no bone."""
    rest, corners, owners, colours = armature.rest_positions, [], [], []
    poses = [node.translations[0] for node in armature.nodes if node.translations is not None]
    size = np.ptp(rest if rest.any() else poses, axis=0).max() or 1.0
    for index, node in enumerate(armature.nodes):
        if node.offset.any():
            start, length = rest[node.parent], np.linalg.norm(node.offset)
            waist = _WAIST @ y_up_rotation(node.offset) * min(0.025 * size, 0.15 * length)
            corners.append(np.vstack([start, rest[index], start + 0.2 * node.offset + waist]))
            owners.append(np.where(np.arange(6) == 1, index, node.parent))
        elif node.translations is not None:
            corners.append(rest[index] + 0.02 * size * np.vstack([[0, -1, 0], [0, 1, 0], _WAIST]))
            owners.append(np.full(6, index))
        else:
            continue
        colours.append([_SIDES.get(node.name.split("_")[0], _MIDDLE)] * 6)
    positions, joints, colours = (
        np.concatenate(np.array(values)[:, _FACES]) for values in (corners, owners, colours)
    )
    attributes = {
        "POSITION": positions,
        "COLOR_0": colours,
        "JOINTS_0": joints[:, None] * [1, 0, 0, 0],
        "WEIGHTS_0": np.tile([1.0, 0, 0, 0], (len(joints), 1)),
    }
    return {
        name: buffer.add(values, vertices=True, bounds=name == "POSITION")
        for name, values in attributes.items()
    }
