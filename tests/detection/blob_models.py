"""ONNX models with known answers. Each joint is a disc of its own colour, on grey."""

import itertools

import cv2
import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

MEAN, STD = (123.675, 116.28, 103.53), (58.395, 57.12, 57.375)
# No blend of one of these with the grey behind it is near another.
COLOURS = np.array([c for c in itertools.product((28, 128, 228), repeat=3) if len(set(c)) > 1])
_TOLERANCE = 45


def draw(pixels, size=(480, 360), radius=5):
    """Joints that are NaN are hidden."""
    image = np.full((*size[::-1], 3), 128, np.uint8)
    for pixel, colour in zip(pixels, COLOURS.tolist(), strict=False):
        if np.isfinite(pixel).all():
            centre = np.round(16 * pixel).astype(int).tolist()
            cv2.circle(image, centre, round(16 * radius), colour, -1, cv2.LINE_AA, shift=4)
    return image


def save(path, nodes, shape, outputs, constants, kind=TensorProto.FLOAT):
    graph = helper.make_graph(
        nodes,
        "model",
        [helper.make_tensor_value_info("input", kind, shape)],
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, None) for name in outputs],
        [numpy_helper.from_array(value, name) for name, value in constants.items()],
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 11)], ir_version=8)
    onnx.save(model, path)
    return path


def simcc_model(
    path,
    joints=17,
    hw=(128, 96),
    split=2.0,
    batch="batch",
    outputs=("simcc_x", "simcc_y"),
    peak=1.0,
    floor=0.0,
    mean=MEAN,
    std=STD,
    colours=COLOURS,
    kind=TensorProto.FLOAT,
):
    """Its scores are the smoothed sums of each colour's pixels along the columns and the rows.

    They reach `floor` for a colour that is absent, and nearly `peak` for one that is there.
    """
    targets = np.resize(colours, (joints, 3)) / _TOLERANCE
    constants = {
        "std": np.reshape(std, (3, 1, 1)) / _TOLERANCE,
        "mean": np.reshape(mean, (3, 1, 1)) / _TOLERANCE,
        # 1 - |colour - target|², as a sum over the colour and its square.
        "weights": np.hstack([2 * targets, -np.ones_like(targets)])[..., None, None],
        "biases": 1 - (targets**2).sum(axis=1),
        "little": np.array(0.3),
        "range": np.array(peak - floor),
        "floor": np.array(floor),
    }
    node = helper.make_node
    nodes = [
        node("Cast", ["input"], ["floats"], to=TensorProto.FLOAT),
        node("Mul", ["floats", "std"], ["scaled"]),
        node("Add", ["scaled", "mean"], ["colour"]),
        node("Mul", ["colour", "colour"], ["square"]),
        node("Concat", ["colour", "square"], ["both"], axis=1),
        node("Conv", ["both", "weights", "biases"], ["nearness"]),
        node("Relu", ["nearness"], ["mask"]),
    ]
    for a, length, across in (("x", hw[1], 2), ("y", hw[0], 3)):
        apart = np.arange(length)[:, None] - np.arange(int(split * length)) / split
        constants[f"bins_{a}"] = np.exp(-(apart**2) / 8)
        nodes += [
            node("ReduceSum", ["mask"], [f"sum_{a}"], axes=[across], keepdims=0),
            node("MatMul", [f"sum_{a}", f"bins_{a}"], [f"smooth_{a}"]),
            node("ReduceMax", [f"smooth_{a}"], [f"top_{a}"], axes=[2]),
            node("Add", [f"top_{a}", "little"], [f"full_{a}"]),
            node("Div", [f"smooth_{a}", f"full_{a}"], [f"share_{a}"]),
            node("Mul", [f"share_{a}", "range"], [f"rise_{a}"]),
            node("Add", [f"rise_{a}", "floor"], [f"simcc_{a}"]),
        ]
    constants = {name: value.astype(np.float32) for name, value in constants.items()}
    return save(path, nodes, [batch, 3, *hw], outputs, constants, kind)


def other_model(path, shapes, input_shape=(1, 3, 64, 48)):
    """It gives zeros of these shapes, by name."""
    nodes = [helper.make_node("Identity", [f"{name}_zeros"], [name]) for name in shapes]
    constants = {f"{name}_zeros": np.zeros(shape, np.float32) for name, shape in shapes.items()}
    return save(path, nodes, input_shape, shapes, constants)
