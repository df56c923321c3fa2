"""Writes checkpoints as `torch.save` does, without PyTorch."""

import collections
import io
import json
import pickle
import sys
import types
import zipfile
import zlib
from unittest import mock

import numpy as np

_torch, _utils = types.ModuleType("torch"), types.ModuleType("torch._utils")
_utils._rebuild_tensor_v2 = type("_rebuild_tensor_v2", (), {"__module__": "torch._utils"})
_STORAGES = {"float32": "FloatStorage", "float16": "HalfStorage", "int64": "LongStorage"}
for _name in _STORAGES.values():
    setattr(_torch, _name, type(_name, (), {"__module__": "torch"}))
Storage = collections.namedtuple("Storage", "values")


class _Pickler(pickle.Pickler):
    def __init__(self, file, zipped):
        super().__init__(file, protocol=2)
        self.zipped, self.storages = zipped, {}

    def reducer_override(self, value):
        if not isinstance(value, np.ndarray):
            return NotImplemented
        # Column-major and after one spare element, so that strides and offsets matter.
        storage = Storage(np.concatenate([np.ones(1, value.dtype), value.ravel("F")]))
        strides = tuple(np.cumprod([1, *value.shape])[:-1].tolist())
        return _utils._rebuild_tensor_v2, (storage, 1, value.shape, strides, False, {})

    def persistent_id(self, value):
        if not isinstance(value, Storage):
            return None
        key, kind = str(len(self.storages)), getattr(_torch, _STORAGES[value.values.dtype.name])
        self.storages[key] = value.values
        return ("storage", kind, key, "cuda:0", value.values.size) + (None,) * (not self.zipped)


def torch_save(content, path, zipped=True):
    pickler = _Pickler(pickled := io.BytesIO(), zipped)
    with mock.patch.dict(sys.modules, {"torch": _torch, "torch._utils": _utils}):
        pickler.dump(content)
    if zipped:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("saved/data.pkl", pickled.getvalue())
            for key, values in pickler.storages.items():
                archive.writestr(f"saved/data/{key}", values.tobytes())
        return path
    with path.open("wb") as file:
        for header in (0x1950A86A20F9469CFC6C, 1001, {"little_endian": True}):
            pickle.dump(header, file, 2)
        file.write(pickled.getvalue())
        pickle.dump(sorted(pickler.storages), file, 2)
        for _, values in sorted(pickler.storages.items()):
            file.write(values.size.to_bytes(8, "little") + values.tobytes())
    return path


def golden_weights(shared, layers, narrowing=1):
    """The weights behind the golden outputs, or the same network with fewer channels."""

    def value(key, shape):
        if key.endswith("num_batches_tracked"):
            return np.zeros(shape, np.int64)
        z = np.random.RandomState(zlib.crc32(key.encode())).standard_normal(shape)
        if len(shape) > 1:
            z *= np.sqrt(2 / np.prod(shape[1:]))
        elif key.endswith("running_var"):
            z = 1 + 0.1 * abs(z)
        elif key.endswith("bn3.weight"):
            z = 0.1 + 0.01 * z
        else:
            z = key.endswith("weight") + 0.1 * z
        return z.astype(np.float32)

    shapes = json.loads((shared / f"golden/network_resnet{layers}_keys.json").read_text())
    return {
        key: value(key, [size // narrowing if size >= 64 else size for size in shape])
        for key, shape in shapes.items()
    }
