"""Runs a TensorFlow Lite network, from any number of threads."""

import math
from collections.abc import Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema
from ai_edge_litert.interpreter import Interpreter

Shapes = Sequence[tuple[int, ...]]


class Network:
    """Outputs are told apart by their sizes, since their order differs between releases."""

    def __init__(self, content: bytes, shapes: Shapes, threads: int) -> None:
        """Raises LookupError unless the network has outputs of these shapes."""
        self._content, self._outputs = _pruned(content, shapes)
        self._shapes, self._threads = shapes, threads
        # Preparing one takes as long as several pictures, so there are no more than run at once.
        self._idle = [self._prepared()]

    def __call__(self, image: np.ndarray) -> list[np.ndarray]:
        try:
            interpreter, entrance = self._idle.pop()
        except IndexError:
            interpreter, entrance = self._prepared()
        interpreter.set_tensor(entrance, image[None].astype(np.float32, copy=False))
        interpreter.invoke()
        outputs = [
            interpreter.get_tensor(index).reshape(shape)
            for index, shape in zip(self._outputs, self._shapes, strict=True)
        ]
        self._idle.append((interpreter, entrance))
        return outputs

    def _prepared(self) -> tuple[Interpreter, int]:
        """With its input's index."""
        interpreter = Interpreter(model_content=self._content, num_threads=self._threads)
        interpreter.allocate_tensors()
        return interpreter, interpreter.get_input_details()[0]["index"]


def _pruned(content: bytes, shapes: Shapes) -> tuple[bytes, list[int]]:
    """The network without what only other outputs need, and the indices of the wanted ones.

    Two fifths of the time of BlazePose's landmark network go into a mask that nothing here uses.
    """
    # The interpreter verifies the file, which the schema's reader does not.
    outputs = Interpreter(model_content=content).get_output_details()
    by_size = {math.prod(output["shape"]): int(output["index"]) for output in outputs}
    wanted = [by_size[math.prod(shape)] for shape in shapes]
    if len(wanted) == len(outputs):
        return content, wanted
    model: Any = schema.ModelT.InitFromPackedBuf(content, 0)
    graph, needed, kept = model.subgraphs[0], set(wanted), []
    for operator in reversed(graph.operators):
        if needed.intersection(operator.outputs):
            kept.append(operator)
            needed.update(operator.inputs)
    graph.operators, graph.outputs, model.signatureDefs = kept[::-1], wanted, None
    builder = flatbuffers.Builder(len(content))
    builder.Finish(model.Pack(builder), b"TFL3")
    return bytes(builder.Output()), wanted
