"""What a video's tags say of the lens that it was taken with."""

import math
import re

from lof_jax.io.media.container import open_pictures
from lof_jax.io.media.quicktime import quicktime_tags
from lof_jax.io.media.video import Video

TAG_SPREAD = 0.1
"""The standard deviation of the logarithm of `tagged_focal_length`. It is a judgement.

Without stabilisation, iPhones sold as 24 to 26 mm measure 0.67 to 0.72 of the longer side, where
those figures give 0.69 to 0.75. Stabilisation crops about a tenth, which the tag may not count.
"""

_EQUIVALENT = "com.apple.quicktime.camera.focal_length.35mm_equivalent"
# Millimetres. Equivalent lenses see the same angle along the diagonal of their frames.
_FILM_DIAGONAL = math.hypot(36, 24)
# Millimetres, from below a phone's widest lens to above its longest zoom for video.
_SHORTEST, _LONGEST = 10, 600
# No camera records a picture outside these shapes, so it was cropped by an unknown amount.
_SQUAREST, _WIDEST = 1.3, 2.0

# A title or a comment may name any camera.
_DEVICE_TAG = re.compile(r"(handler_name|encoder|make|manufacturer|model)(-\w+)?$", re.IGNORECASE)
_ACTION_CAMERAS = {
    "GoPro": r"gopro",
    "DJI": r"\bdji|osmo ?action",
    "Insta360": r"insta360|\bins\.(avc|hvc|aac)",
}
# DJI's drones, gimbals and phone app, whose lenses are ordinary ones.
_OTHER_DJI = r"dji.*(pocket|mavic|mini|air|phantom|inspire|mimo)"


def tagged_focal_length(video: Video) -> float | None:
    """In pixels of `video.size`, from the 35 mm equivalent that recent iPhones record."""
    stated = re.fullmatch(r"\s*(\d+(?:\.\d*)?)\s*(?:mm)?\s*", _tags(video).get(_EQUIVALENT, ""))
    longer, shape = max(video.size), max(video.size) / min(video.size)
    if not (stated and _SHORTEST <= float(stated[1]) <= _LONGEST and _SQUAREST < shape < _WIDEST):
        return None
    # The tag is of the whole 4:3 sensor. A wider picture keeps its width, and loses rows.
    return float(stated[1]) / _FILM_DIAGONAL * math.hypot(longer, longer * 3 / 4)


def names_action_camera(video: Video) -> str | None:
    """The maker, if the tags say that it is from an action camera."""
    said = "\n".join(text for key, text in _tags(video).items() if _DEVICE_TAG.search(key)).lower()
    if re.search(_OTHER_DJI, said, re.DOTALL):
        return None
    return next((maker for maker, sign in _ACTION_CAMERAS.items() if re.search(sign, said)), None)


def _tags(video: Video) -> dict[str, str]:
    """A stream's keys begin with its number. A folder of images has none."""
    if video.path.is_dir():
        return {}
    with open_pictures(video.path) as (container, _):
        streams = {f"{s.index}.{k}": v for s in container.streams for k, v in s.metadata.items()}
        return container.metadata | streams | quicktime_tags(video.path)
