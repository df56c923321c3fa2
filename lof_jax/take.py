"""What the cameras saw of one person, and how that person moved.

They hold NumPy arrays, in which missing is NaN.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from lof_jax.body.bones import bone_lengths
from lof_jax.body.forward_kinematics import Body
from lof_jax.body.skeleton import Skeleton

ASSUMED_FPS = 30.0
"""For a file that states no frame rate."""

FrameNumbers = Int[np.ndarray, " frame"]
"""Each frame's number in the whole take, of which long stretches without anybody are skipped."""


def with_skipped_frames(values: Any, numbers: FrameNumbers, missing: float = np.nan) -> Any:
    """An array by frame, with `missing` in the frames that `numbers` skip. None stays None."""
    if values is None:
        return None
    whole = np.full((numbers[-1] + 1, *values.shape[1:]), missing, values.dtype)
    whole[numbers] = values
    return whole


@dataclasses.dataclass(frozen=True, eq=False)
class LimbObservations:
    """Limb directions, in the skeleton's limb order.

    Attributes:
        directions: (frame, view, limb, 3) unit vectors from parent to child, in each camera's
            frame.
        confidences: (frame, view, limb), from 0 to 1.
        points: (frame, view, limb, 2): a pixel on each limb. None stands for the middle of its two
            keypoints.
    """

    directions: Float[np.ndarray, "frame view limb 3"]
    confidences: Float[np.ndarray, "frame view limb"]
    points: Float[np.ndarray, "frame view limb 2"] | None = None

    @property
    def weights(self) -> Float[np.ndarray, "frame view limb"]:
        """The confidences, with 0 wherever a direction or its confidence is missing."""
        present = np.isfinite(self.directions).all(axis=-1) & self.directions.any(axis=-1)
        return np.where(present & (self.confidences > 0), self.confidences, 0)

    def rearranged(
        self, limbs: Int[np.ndarray, " new_limb"], signs: Int[np.ndarray, " new_limb"]
    ) -> "LimbObservations":
        """The given limbs, reversed where the sign is -1, and with no weight where it is 0."""
        return LimbObservations(
            self.directions[:, :, limbs] * signs[:, None].astype(np.float32),
            np.where(signs == 0, 0, self.confidences[:, :, limbs]),
            None if self.points is None else self.points[:, :, limbs],
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """One subject's keypoints in every frame of every view.

    Attributes:
        keypoints: (frame, view, joint, 2) pixels of the original, distorted images. Missing is NaN.
        confidences: (frame, view, joint), from 0 to 1. A keypoint with 0 is missing too.
        skeleton: The joints and their tree.
        camera_names: One for each view, by which views are paired with cameras.
        fps: Frames per second.
        limbs: The limb directions, if the detector gives any.
        image_sizes: (view, 2) widths and heights of the images in which the keypoints were found.
        frame_numbers: (frame,) rising numbers in the whole take, if frames that show nobody are
            skipped. None stands for 0, 1, 2 and so on.
    """

    keypoints: Float[np.ndarray, "frame view joint 2"]
    confidences: Float[np.ndarray, "frame view joint"]
    skeleton: Skeleton
    camera_names: tuple[str, ...] | None = None
    fps: float | None = None
    limbs: LimbObservations | None = None
    image_sizes: Int[np.ndarray, "view 2"] | None = None
    frame_numbers: FrameNumbers | None = None

    @property
    def num_frames(self) -> int:
        """The length of the first axis."""
        return self.keypoints.shape[0]

    @property
    def numbers(self) -> FrameNumbers:
        """(frame,): `frame_numbers`, or the count that they stand for."""
        return np.arange(self.num_frames) if self.frame_numbers is None else self.frame_numbers

    @property
    def num_views(self) -> int:
        """The number of cameras."""
        return self.keypoints.shape[1]

    @property
    def weights(self) -> Float[np.ndarray, "frame view joint"]:
        """The confidences, with 0 wherever a keypoint or its confidence is missing."""
        present = np.isfinite(self.keypoints).all(axis=-1) & (self.confidences > 0)
        return np.where(present, self.confidences, 0)

    @property
    def pixels(self) -> Float[np.ndarray, "frame view joint 2"]:
        """The keypoints, with NaN wherever the weight is 0."""
        return np.where(self.weights[..., None] > 0, self.keypoints, np.nan)

    @property
    def view_counts(self) -> Int[np.ndarray, "frame joint"]:
        """(frame, joint): how many views have each keypoint."""
        return (self.weights > 0).sum(axis=1, dtype=np.int32)

    @property
    def stereo_frames(self) -> Int[np.ndarray, " index"]:
        """Those in which two views or more see the same joint."""
        return np.flatnonzero((self.view_counts >= 2).any(axis=-1))

    @property
    def rate(self) -> float:
        """`fps`, or the rate that is assumed without one."""
        return self.fps or ASSUMED_FPS

    @property
    def limb_points(self) -> Float[np.ndarray, "frame view limb 2"]:
        """A pixel on each limb: the one given, or the middle of its two keypoints."""
        if self.limbs is not None and self.limbs.points is not None:
            return self.limbs.points
        return self.pixels[:, :, self.skeleton.limbs].mean(axis=-2)

    def select_views(self, views: Sequence[int]) -> "Observations":
        """The views with these indices, in this order."""
        views = list(views)
        return dataclasses.replace(
            self._index(np.s_[:, views]),
            camera_names=self.camera_names and tuple(self.camera_names[view] for view in views),
            image_sizes=None if self.image_sizes is None else self.image_sizes[views],
        )

    def select_frames(self, frames: slice | Int[np.ndarray, " chosen"]) -> "Observations":
        """The frames of a slice, or of an array of indices."""
        numbers = None if self.frame_numbers is None else self.frame_numbers[frames]
        return dataclasses.replace(self._index(frames), frame_numbers=numbers)

    def on_all_frames(self) -> "Observations":
        """With the frames that `frame_numbers` skip, in which everything is missing."""
        if (numbers := self.frame_numbers) is None:
            return self
        limbs = self.limbs and LimbObservations(
            with_skipped_frames(self.limbs.directions, numbers),
            with_skipped_frames(self.limbs.confidences, numbers, 0),
            with_skipped_frames(self.limbs.points, numbers),
        )
        return dataclasses.replace(
            self,
            keypoints=with_skipped_frames(self.keypoints, numbers),
            confidences=with_skipped_frames(self.confidences, numbers, 0),
            limbs=limbs,
            frame_numbers=None,
        )

    def without(self, views: Bool[np.ndarray, "frame view"]) -> "Observations":
        """With no confidence in the views that are marked, frame by frame."""
        if not views.any():
            return self
        kept = ~views[..., None]
        limbs = self.limbs and dataclasses.replace(
            self.limbs, confidences=self.limbs.confidences * kept
        )
        return dataclasses.replace(self, confidences=self.confidences * kept, limbs=limbs)

    def with_skeleton(self, skeleton: Skeleton) -> "Observations":
        """The joints of `skeleton`, in its order. A limb that was not observed gets no weight."""
        joints = self.skeleton.find_joints(skeleton)
        limbs = None
        if self.limbs is not None and self.skeleton.num_limbs:
            limbs = self.limbs.rearranged(*self.skeleton.find_limbs(joints[skeleton.limbs]))
        return dataclasses.replace(
            self,
            keypoints=self.keypoints[:, :, joints],
            confidences=self.confidences[:, :, joints],
            skeleton=skeleton,
            limbs=limbs,
        )

    def _index(self, index: Any) -> "Observations":
        limbs = self.limbs and LimbObservations(
            self.limbs.directions[index],
            self.limbs.confidences[index],
            None if self.limbs.points is None else self.limbs.points[index],
        )
        return dataclasses.replace(
            self, keypoints=self.keypoints[index], confidences=self.confidences[index], limbs=limbs
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Motion:
    """Joint positions over time, in metres, in the calibration's world frame.

    Attributes:
        positions: (frame, joint, 3) metres. Missing is NaN.
        skeleton: The joints and their tree.
        fps: Frames per second.
        views: (frame, joint): how many cameras supported each joint; 0 where it is missing or was
            filled in.
        sigma: (frame, joint) metres: the expected root-mean-square distance from the truth, where
            the method estimates one.
    """

    positions: Float[np.ndarray, "frame joint 3"]
    skeleton: Skeleton
    fps: float
    views: Int[np.ndarray, "frame joint"] | None = None
    sigma: Float[np.ndarray, "frame joint"] | None = None

    @property
    def joint_names(self) -> tuple[str, ...]:
        """In the order of the positions."""
        return self.skeleton.joint_names

    @property
    def num_frames(self) -> int:
        """The length of the first axis."""
        return len(self.positions)

    @property
    def bone_lengths(self) -> Float[np.ndarray, "frame limb"]:
        """(frame, limb) metres, in the skeleton's limb order."""
        return bone_lengths(self.positions, self.skeleton.limbs)

    def on_all_frames(self, numbers: FrameNumbers | None) -> "Motion":
        """With the frames that its own (frame,) `numbers` skip, in which everything is missing."""
        if numbers is None:
            return self
        return dataclasses.replace(
            self,
            positions=with_skipped_frames(self.positions, numbers),
            views=with_skipped_frames(self.views, numbers, 0),
            sigma=with_skipped_frames(self.sigma, numbers),
        )


@dataclasses.dataclass(frozen=True, eq=False)
class Kinematics:
    """Joint angles over time, and the body that they move.

    They are in OpenSim's world, as a TRC file is: the calibration's, turned by the least that takes
    `up` to +Y.

    Attributes:
        coordinates: (frame, 33) radians and metres, in the order of `body.coordinate_names`. A
            frame in which the person is missing is NaN.
        sigma: (frame, 33): each coordinate's expected error, as a standard deviation. It is NaN
            for those that are held.
        held: The coordinates that the take does not show, which keep one usual value.
        body: Scaled to the person.
        fps: Frames per second.
        up: The (3,) direction that points up in the calibration's world.
    """

    coordinates: Float[np.ndarray, "frame coordinate"]
    sigma: Float[np.ndarray, "frame coordinate"]
    held: tuple[str, ...]
    body: Body
    fps: float
    up: Float[np.ndarray, "3"]

    def on_all_frames(self, numbers: FrameNumbers | None) -> "Kinematics":
        """With the frames that its own (frame,) `numbers` skip, in which everything is missing."""
        if numbers is None:
            return self
        return dataclasses.replace(
            self,
            coordinates=with_skipped_frames(self.coordinates, numbers),
            sigma=with_skipped_frames(self.sigma, numbers),
        )
