"""RTMPose and the other SimCC models, which score each column and each row of a crop for a joint.

Li et al., "SimCC: a Simple Coordinate Classification Perspective for Human Pose Estimation",
ECCV 2022.
"""

import hashlib
import logging
import math
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from jaxtyping import Float

from lof_jax.body.humanity import why_not_a_body
from lof_jax.body.skeleton import Skeleton
from lof_jax.detection.base import Box, Detection
from lof_jax.detection.blazepose import BlazePose, tiles
from lof_jax.detection.onnx_export import read_export
from lof_jax.detection.onnx_network import OnnxNetwork
from lof_jax.detection.simcc_skeletons import tell_skeleton
from lof_jax.errors import InputError
from lof_jax.io.documents import blaming
from lof_jax.io.media.video import Image
from lof_jax.runtime.threads import cores

logger = logging.getLogger(__name__)

# What MMPose puts around a box, in training too.
_CROP_MARGIN = 1.25
# Pose2Sim's defaults for these models: the mean confidence of a person, and that of a usable joint.
_FOUND, _SEEN = 0.5, 0.3
# RTMW's loss sharpens its targets tenfold and not its outputs, so those peak near 10 and not 1.
_RTMW_PEAK, _HIGHEST_USUAL_PEAK = 10.0, 2.0
# Of the picture's shorter side.
_TILE_SIDES, _THOROUGH_TILE_SIDES = (1.0,), (1.0, 0.5)
_SMALLEST_BOX_PIXELS = 8
# Its square is about the length of a body over that of its part above the hips.
_MOST_SPREAD = 1.6


class SimCC:
    """A `Detector` whose boxes are upright."""

    has_limbs = False

    def __init__(
        self,
        path: Path,
        num_views: int = 1,
        skeleton: Skeleton | None = None,
        everyone: bool = False,
    ) -> None:
        """The cores are shared among `num_views` callers. `skeleton` may name the joints."""
        export = read_export(path)
        self._normalise = export.normalisation
        with blaming(path):
            self._network = OnnxNetwork(export.content, max(cores() // num_views, 1))
            self._outputs, count = _simcc_outputs(self._network)
            input_hw = self._network.input_hw
            self.skeleton = tell_skeleton(count, input_hw, export.description, skeleton)
        # Face and fingers have no limbs. They are most of a whole-body model's joints, and are
        # unsure in anyone who is far or turned away.
        self._body = np.unique(self.skeleton.limbs) if self.skeleton.num_limbs else np.arange(count)
        # No model of the usual kind finds a person in a plain grey picture.
        _, blank = self._read([np.full((*input_hw, 3), 128, np.uint8)])
        self._is_tenfold = blank[0, self._body].mean() >= _FOUND
        if not blank[0, self._body].mean() < _FOUND * _RTMW_PEAK:
            raise InputError(
                f"{path} scores a blank picture at {blank.mean():.3g}, so its scores cannot tell "
                "whether a crop holds anyone. Check that it is the model you meant."
            )
        self._finder = (
            None if why_not_a_body(self.skeleton) else BlazePose(None, num_views, everyone=everyone)
        )
        digest = hashlib.sha256(export.content)
        digest.update(repr((self._normalise, self.skeleton, everyone)).encode())
        self.digest = digest.hexdigest()
        logger.info(
            "%s gives %d joints (%s) from crops of %d×%d, and runs on onnxruntime's %s.",
            *(path, count, self.skeleton.name, *input_hw[::-1], self._network.provider),
        )

    def find_people(self, image: Image, thorough: bool) -> list[Box]:
        """BlazePose proposes them. It knows no animals, which are sought in tiles."""
        if self._finder is not None:
            boxes = self._confirmed(image, self._finder.find_people(image, thorough))
            if boxes or not thorough:
                return boxes
        size = np.array(image.shape[1::-1])
        sides = size.min() * np.array(_THOROUGH_TILE_SIDES if thorough else _TILE_SIDES)
        windows = [window for side in sides for window in tiles(size, side, step=2 / 3)]
        squares = [Box(x + side / 2, y + side / 2, side, side) for (x, y), side in windows]
        return self._confirmed(image, squares)

    def _confirmed(self, image: Image, rough: Sequence[Box]) -> list[Box]:
        """Finding takes more than keeping, since the model places joints in any crop at all."""
        boxes, doubtful = [], []
        for person in filter(None, self.detect(image, rough)):
            (boxes if self._presence(person) >= _FOUND else doubtful).append(person.next_box)
        again = filter(None, self.detect(image, doubtful))
        return boxes + [person.next_box for person in again if self._presence(person) >= _FOUND]

    def detect(self, image: Image, boxes: Sequence[Box]) -> list[Detection | None]:
        found: list[Detection | None] = [None] * len(boxes)
        warps = {
            index: self._image_from_crop(box)
            for index, box in enumerate(boxes)
            if np.isfinite(box).all() and _SMALLEST_BOX_PIXELS <= box.size < 10 * max(image.shape)
        }
        if not warps:
            return found
        size, flags = self._network.input_hw[::-1], cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        crops = [cv2.warpAffine(image, warp, size, flags=flags) for warp in warps.values()]
        for (index, warp), points, peaks in zip(warps.items(), *self._read(crops), strict=True):
            if self._is_tenfold or peaks[self._body].mean() > _HIGHEST_USUAL_PEAK:
                peaks = peaks / _RTMW_PEAK
            pixels = points @ warp[:, :2].T + warp[:, 2]
            # A joint outside the picture is a guess, whatever its score.
            inside = ((pixels > -0.5) & (pixels < np.array(image.shape[1::-1]) - 0.5)).all(axis=-1)
            confidences = np.nan_to_num(peaks).clip(0, 1) * inside
            if (body := confidences[self._body]).mean() >= _SEEN:
                seen = pixels[self._body][body >= _SEEN]
                next_box = _next_box(boxes[index], seen, len(seen) / len(body))
                found[index] = Detection(pixels, confidences, box=next_box)
        return found

    def _presence(self, person: Detection) -> float:
        return float(person.confidences[self._body].mean())

    def _image_from_crop(self, box: Box) -> Float[np.ndarray, "2 3"]:
        """As in MMPose, the box's centre is at half the crop's size, not between its end pixels."""
        height, width = self._network.input_hw
        scale = _CROP_MARGIN * max(box.width / width, box.height / height)
        return np.array(
            [[scale, 0, box.x - scale * width / 2], [0, scale, box.y - scale * height / 2]]
        )

    def _read(
        self, crops: Sequence[Image]
    ) -> tuple[Float[np.ndarray, "crop joint 2"], Float[np.ndarray, "crop joint"]]:
        """Pixels of the crop, and their scores.

        A score is the lower of the two axes' peaks, as in MMPose, since a joint needs both. rtmlib
        takes their mean.
        """
        outputs = self._network(np.stack([self._normalise(crop) for crop in crops]))
        x, y = (outputs[name].astype(np.float32) for name in self._outputs)
        bins_per_pixel = x.shape[-1] / self._network.input_hw[1]
        points = np.stack([x.argmax(axis=-1), y.argmax(axis=-1)], axis=-1) / bins_per_pixel
        return points, np.minimum(x.max(axis=-1), y.max(axis=-1))


def _simcc_outputs(network: OnnxNetwork) -> tuple[tuple[str, str], int]:
    """The names of the outputs for x and for y, and the number of joints."""
    shapes, (height, width) = network.output_shapes, network.input_hw
    if len(shapes) == 2 and all(len(shape) == 2 for shape in shapes.values()):
        # For a square crop only the names, or failing those the order, tell x from y.
        names = sorted(shapes, key=lambda name: name.lower().endswith("y"))
        for x, y in (names, names[::-1]):
            (joints, columns), (others, rows) = shapes[x], shapes[y]
            is_even = math.isclose(columns / width, rows / height, abs_tol=1 / min(height, width))
            if joints == others > 0 and is_even and columns >= width / 2:
                return (x, y), joints
    listed = ", ".join(f"{name} {list(shape)}" for name, shape in shapes.items())
    raise InputError(
        f"it is not a 2D SimCC model: for a picture it gives {listed}, and not one output of "
        "[joint, column] and one of [joint, row]. Give an RTMPose, RTMW or DWPose model. Person "
        "detectors such as YOLOX, RTMO and heatmap models such as ViTPose do not run here."
    )


def _next_box(box: Box, seen: Float[np.ndarray, "joint 2"], share: float) -> Box:
    """The box nearest to `box` that holds the joints `seen`, which are this share of the body's.

    A box around those alone would lose the legs behind a table, and never see them come out. So
    the more joints are missing, the more room it takes to look for them, and the more it may keep.
    """
    tight = np.array(Box.around(seen)[:4])
    spread = min(1 / share, _MOST_SPREAD)
    size = np.clip(box[2:4], spread * tight[2:], tight[2:] + (spread**2 - 1) * tight[2:].max())
    play = (size - tight[2:]) / 2
    centre = np.clip(box[:2], tight[:2] - play, tight[:2] + play)
    return Box(*centre.tolist(), *size.tolist())
