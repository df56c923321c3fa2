"""Finds BlazePose's two networks: in MediaPipe's packages, or in a user's `.task` bundle."""

import zipfile
import zlib
from pathlib import Path

from lof_jax.errors import InputError
from lof_jax.io.download import NpmPackage, Wheel
from lof_jax.io.files import require_file

_MEDIAPIPE = Wheel(
    "mediapipe-0.10.21-cp311-cp311-manylinux_2_28_x86_64.whl",
    "05dc4a9e593655a79558d05d6227d31018c2537a4bd3362b51e230cf22aecfe3",
    "the detector's weights",
)
_IN_WHEEL = (
    "mediapipe/modules/pose_detection/pose_detection.tflite",
    "mediapipe/modules/pose_landmark/pose_landmark_full.tflite",
)
_HEAVY = NpmPackage(
    "mediapipe-pose-0.5.1675469404.tgz",
    "8bb349a7b3a3ba699df23be804ddd3b3eab810b50b15406894be257859388a84",
    "the heavy landmark network",
    "@mediapipe/pose@0.5.1675469404",
)
# The heavy landmark network, the largest, has 28 MB.
_LARGEST_NETWORK_BYTES = 256 * 2**20


def default_networks() -> list[bytes]:
    return [path.read_bytes() for path in _MEDIAPIPE.extract(_IN_WHEEL)]


def heavy_networks() -> list[bytes]:
    return [default_networks()[0], _HEAVY.read("package/pose_landmark_heavy.tflite")]


def bundled_networks(path: Path) -> list[bytes]:
    require_file(path)
    try:
        with zipfile.ZipFile(path) as bundle:
            return [
                bundle.read(member)
                for member in bundle.infolist()
                if member.filename.endswith(".tflite") and member.file_size < _LARGEST_NETWORK_BYTES
            ]
    except (zipfile.BadZipFile, zlib.error, RuntimeError):
        raise InputError(
            f"{path} is not a .task bundle, or it is cut short. Download it again."
        ) from None
