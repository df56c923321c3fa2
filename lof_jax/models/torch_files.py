"""Tensors from PyTorch's zip and stream formats and from safetensors, without PyTorch.

A checkpoint is a pickle, which may name any function. Here no name is ever imported: those that
describe tensors are answered by this module, and any that is not known to be harmless is refused.
"""

import io
import math
import pickle
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import safetensors

from lof_jax.errors import InputError
from lof_jax.io.files import require_file

_STREAM_MAGIC = 0x1950A86A20F9469CFC6C
_TYPES = (
    ("DoubleStorage", "F64", np.float64),
    ("FloatStorage", "F32", np.float32),
    ("HalfStorage", "F16", np.float16),
    ("BFloat16Storage", "BF16", jnp.bfloat16),
    ("LongStorage", "I64", np.int64),
    ("IntStorage", "I32", np.int32),
    ("ShortStorage", "I16", np.int16),
    ("CharStorage", "I8", np.int8),
    ("ByteStorage", "U8", np.uint8),
    ("BoolStorage", "BOOL", np.bool_),
)
_TORCH_TYPES = {storage: np.dtype(dtype) for storage, _, dtype in _TYPES}
_SAFETENSORS_TYPES = {code: np.dtype(dtype) for _, code, dtype in _TYPES}
# What training scripts save beside their weights. These are skipped, not built.
_BYSTANDERS = {
    "argparse": "Namespace",
    "easydict": "EasyDict",
    "collections": "Counter defaultdict",
    "builtins": "set dict list",
    "__builtin__": "set dict list",
    "_codecs": "encode",
    "pathlib": "PosixPath WindowsPath",
    "torch": "Size device",
    "torch.torch_version": "TorchVersion",
    "numpy": "dtype ndarray",
    "numpy.core.multiarray": "scalar _reconstruct",
    "numpy._core.multiarray": "scalar _reconstruct",
}


def read_tensors(path: Path) -> dict[str, np.ndarray]:
    """Every tensor in the file. The keys of nested dictionaries are joined with dots."""
    require_file(path)
    try:
        with path.open("rb") as file:
            start = file.read(512)
            file.seek(0)
            if start.startswith(b"PK\x03\x04"):
                return _read_zip(file)
            if start[8:9] == b"{":
                return _read_safetensors(file)
            if start[257:262] == b"ustar":
                raise InputError(
                    "it is in the tar format of PyTorch 0.1. Take the current file of the same "
                    "weights, or load and save it once with PyTorch."
                )
            return _read_stream(file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    # A damaged pickle can raise any exception at all.
    except Exception as error:
        raise InputError(
            f"{path} is not a PyTorch or safetensors checkpoint, or it is cut short ({error}). "
            "Download it again."
        ) from None


class _Tensor(NamedTuple):
    storage: tuple[str, np.dtype]
    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]

    def view_of(self, data: bytes) -> np.ndarray:
        dtype = self.storage[1]
        if math.prod(self.shape) * dtype.itemsize > len(data):
            raise ValueError("a tensor is larger than its storage")
        strides = [stride * dtype.itemsize for stride in self.strides]
        # NumPy checks that the view stays inside the data.
        return np.ndarray(self.shape, dtype, data, self.offset * dtype.itemsize, strides)


class _Table(dict):
    """An `OrderedDict`, without the attributes that a state dict carries."""

    def __setstate__(self, state: Any) -> None: ...


class _Skipped(_Table):
    def __init__(self, *_: Any) -> None: ...


class _Unpickler(pickle.Unpickler):
    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file, encoding="latin1")
        self.storages: dict[str, np.dtype] = {}

    def find_class(self, module: str, name: str) -> Any:
        match module, name:
            case "collections", "OrderedDict":
                return _Table
            case "torch._utils", "_rebuild_tensor" | "_rebuild_tensor_v2":
                return lambda *arguments: _Tensor(*arguments[:4])
            case "torch._utils", "_rebuild_parameter":
                return lambda tensor, *_: tensor
            case "torch" | "torch.cuda", _ if name in _TORCH_TYPES:
                return name
            case _ if name in _BYSTANDERS.get(module, "").split():
                return _Skipped
        raise InputError(
            f"loading it would run {module}.{name}, and lof-jax runs no pickled code. If you "
            "trust the file, load it with PyTorch and save only the model's `state_dict()`."
        )

    def persistent_load(self, pid: Any) -> tuple[str, np.dtype]:
        _, kind, key, _, _, *window = pid
        if any(window):
            raise ValueError("it holds a view of a storage, as PyTorch wrote before 0.4")
        return key, self.storages.setdefault(key, _TORCH_TYPES[kind])


def _read_zip(file: IO[bytes]) -> dict[str, np.ndarray]:
    with zipfile.ZipFile(file) as archive:
        names = archive.namelist()
        folder = names[0].split("/")[0]
        _require_little_endian(
            f"{folder}/byteorder" not in names or archive.read(f"{folder}/byteorder") == b"little"
        )
        unpickler = _Unpickler(io.BytesIO(archive.read(f"{folder}/data.pkl")))
        content = unpickler.load()
        data = {key: archive.read(f"{folder}/data/{key}") for key in unpickler.storages}
    return dict(_tensors_in(content, data))


def _read_stream(file: IO[bytes]) -> dict[str, np.ndarray]:
    """Five pickles in a row, then each storage after its count of elements."""
    if _Unpickler(file).load() != _STREAM_MAGIC:
        raise ValueError("it does not start as one")
    _, system = _Unpickler(file).load(), _Unpickler(file).load()
    _require_little_endian(system["little_endian"])
    unpickler = _Unpickler(file)
    content, data = unpickler.load(), {}
    for key in _Unpickler(file).load():
        size = int.from_bytes(file.read(8), "little") * unpickler.storages[key].itemsize
        data[key] = file.read(size)
    return dict(_tensors_in(content, data))


def _read_safetensors(file: IO[bytes]) -> dict[str, np.ndarray]:
    return {
        name: np.frombuffer(t["data"], _SAFETENSORS_TYPES[t["dtype"]]).reshape(t["shape"])
        for name, t in sorted(safetensors.deserialize(file.read()))
    }


def _tensors_in(
    content: Any, data: dict[str, bytes], *path: str
) -> Iterator[tuple[str, np.ndarray]]:
    if isinstance(content, _Tensor):
        yield ".".join(path), content.view_of(data[content.storage[0]])
    elif isinstance(content, dict):
        for key, value in content.items():
            yield from _tensors_in(value, data, *path, str(key))


def _require_little_endian(holds: bool) -> None:
    if not holds:
        raise InputError("it was saved on a big-endian machine. Save it as safetensors there.")
