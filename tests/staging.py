"""Videos whose pictures only say which frame and view they are, and a detector that knows the rest.

With them, whole runs on videos have an exact truth and need no network.
"""

import numpy as np

from lof_jax import Box, Detection
from lof_jax.io.media.video import write_video
from tests import scenes


def picture(frame, view, size):
    """Three bands of grey, coarse enough to come through an encoder."""
    levels = 16 * np.array([frame // 16, frame % 16, view], np.uint8) + 8
    width, height = size
    return np.broadcast_to(
        levels[3 * np.arange(height) // height, None, None], (height, width, 3)
    ).copy()


def read_picture(image):
    high, low, view = image[len(image) * np.array([1, 3, 5]) // 6, 0, 0].astype(int) // 16
    return 16 * high + low, view


def film(folder, cameras, frames):
    """A video for each camera, of its own range of frames."""
    paths = [folder / f"{name}.mp4" for name in cameras.labels]
    for view, (path, own) in enumerate(zip(paths, frames, strict=True)):
        size = np.asarray(cameras.image_size[view], int)
        write_video(path, (picture(frame, view, size) for frame in own), 30)
    return paths


class StagedDetector:
    """Sees `people`, which are (person, frame, view, joint, 2), wherever they are not NaN."""

    skeleton = scenes.H36M

    def __init__(self, people, digest=None, blind_views=()):
        self.people, self.digest, self.blind_views = np.asarray(people), digest, blind_views
        self.looks, self.searches = [], []

    def _present(self, image):
        frame, view = read_picture(image)
        return [person for person in self.people[:, frame, view] if np.isfinite(person).all()]

    def find_people(self, image, thorough):
        self.searches.append(read_picture(image))
        is_blind = read_picture(image)[1] in self.blind_views
        return [] if is_blind else list(map(Box.around, self._present(image)))

    def detect(self, image, boxes):
        self.looks += [read_picture(image)] * len(boxes)
        return [self._nearest(image, box) for box in boxes]

    def _nearest(self, image, box):
        def distance(person):
            return np.linalg.norm(Box.around(person).axis[0] - box.axis[0])

        person = min(self._present(image), key=distance, default=None)
        if person is None or distance(person) > 0.3 * box.size:
            return None
        return Detection(person, np.ones(len(person)))
