"""Runs an ONNX network that takes pictures, on a GPU if it can, from any number of threads."""

import contextlib
import logging
import os
import threading
from types import ModuleType
from typing import Any

import numpy as np
from jaxtyping import Float

from lof_jax.errors import InputError

logger = logging.getLogger(__name__)

# The better ones first. TensorRT is left out, since it compiles for minutes on every start.
_GPU_PROVIDERS = [
    f"{name}ExecutionProvider" for name in ("CUDA", "MIGraphX", "ROCM", "Dml", "CoreML")
]
_CPU_PROVIDER = "CPUExecutionProvider"
_TYPES = {"tensor(float)": np.float32, "tensor(float16)": np.float16}


class OnnxNetwork:
    """Its errors leave it to the caller to name the file."""

    def __init__(self, content: bytes, threads: int) -> None:
        runtime = _runtime()
        gpus = [name for name in _GPU_PROVIDERS if name in runtime.get_available_providers()]
        for provider in [*gpus, _CPU_PROVIDER]:
            try:
                self._start(runtime, content, provider, threads)
                return
            except InputError:
                raise
            # The errors of onnxruntime have no narrower class in common.
            except Exception as error:
                cause = f"{' '.join(str(error).split()):.200}"
                if provider == _CPU_PROVIDER:
                    raise InputError(
                        f"onnxruntime cannot run it ({cause}). It is not a whole ONNX model with "
                        "its weights inside, or needs a newer onnxruntime. Copy or export it again."
                    ) from None
                logger.warning("%s cannot run the model, and is left out (%s).", provider, cause)

    def _start(self, runtime: ModuleType, content: bytes, provider: str, threads: int) -> None:
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = threads, 3
        # Idle threads would otherwise take the cores from the video decoders.
        options.add_session_config_entry("session.intra_op.allow_spinning", "0")
        providers = list(dict.fromkeys([provider, _CPU_PROVIDER]))
        self._session = runtime.InferenceSession(content, options, providers)
        self.provider: str = self._session.get_providers()[0]
        # DirectML takes one call at a time, and the other GPUs gain little from more.
        is_cpu = self.provider == _CPU_PROVIDER
        self._turn = contextlib.nullcontext() if is_cpu else threading.Lock()
        self._input = _picture_input(self._session.get_inputs())
        self.input_hw: tuple[int, int] = tuple(self._input.shape[2:])
        # A missing GPU library shows only now, and exports seldom state their outputs' shapes.
        self.output_shapes = {
            name: output.shape[1:]
            for name, output in self(np.zeros((1, *self.input_hw, 3))).items()
        }

    def __call__(self, images: Float[np.ndarray, "image row column 3"]) -> dict[str, np.ndarray]:
        """Each output by name, with a row for each image, whatever batch the model is fixed to."""
        planes = images.transpose(0, 3, 1, 2).astype(_TYPES[self._input.type])
        size = self._input.shape[0] if _is_fixed(self._input.shape[0]) else len(planes)
        padded = np.resize(planes, (-(-len(planes) // size), size, *planes.shape[1:]))
        with self._turn:
            results = [self._session.run(None, {self._input.name: batch}) for batch in padded]
        return {
            output.name: np.concatenate([np.atleast_1d(part) for part in parts])[: len(planes)]
            for output, *parts in zip(self._session.get_outputs(), *results, strict=True)
        }


def _runtime() -> ModuleType:
    # Its official builds report their use to Microsoft, unless this is set before they load.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError as error:
        raise InputError(
            f"an ONNX model needs onnxruntime ({error}). Install lof-jax with its `onnx` extra, or "
            "install onnxruntime-gpu for an NVIDIA card."
        ) from None
    return onnxruntime


def _is_fixed(length: object) -> bool:
    return isinstance(length, int) and length > 0


def _picture_input(inputs: list[Any]) -> Any:
    if len(inputs) == 1 and inputs[0].type in _TYPES:
        shape = inputs[0].shape
        if len(shape) == 4 and shape[1] == 3 and all(map(_is_fixed, shape[2:])):
            return inputs[0]
    taken = " and ".join(f"a {each.type} of shape {each.shape}" for each in inputs) or "nothing"
    raise InputError(
        f"it takes {taken}. Give a SimCC model, such as RTMPose, that was exported to take floats "
        "of shape [batch, 3, height, width], with a fixed height and width."
    )
