"""One subject's bone lengths and scaled body, pooled over their takes."""

import contextlib
import logging
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from lof_jax.body.forward_kinematics import Body
from lof_jax.errors import InputError
from lof_jax.geometry.nanmath import median
from lof_jax.io.takes import FoundTake
from lof_jax.motion.bone_lengths import lengths_in_take
from lof_jax.pipeline.batch.messages import cause_of
from lof_jax.pipeline.fit import Physique
from lof_jax.pipeline.scene import Scene

logger = logging.getLogger(__name__)

Lengths = Float[np.ndarray, " limb"]

# Of the bones' total length. It is 12 cm of height, for two people of the same proportions.
_ANOTHER_BUILD = 0.07


class SubjectBody(NamedTuple):
    joint_names: tuple[str, ...]
    physique: Physique

    @classmethod
    def of(cls, scene: Scene) -> Self:
        """As one take shows it."""
        (motion,), body = scene.people, None
        # An animal has bone lengths, and no scaled body.
        with contextlib.suppress(InputError):
            body = scene.kinematics[0].body
        lengths = np.where(motion.skeleton.rigid, median(motion.bone_lengths, axis=0), np.nan)
        return cls(motion.joint_names, Physique(lengths, body))

    @classmethod
    def from_values(cls, values: dict[str, Any]) -> Self:
        body = None
        if "scales" in values:
            segments, places = zip(*values["markers"].values(), strict=True)
            body = Body(
                np.array(values["scales"]), np.array(places), tuple(values["markers"]), segments
            )
        return cls(tuple(values["joint_names"]), Physique(np.array(values["lengths"], float), body))

    def as_values(self) -> dict[str, Any]:
        """For JSON, which has no NaN."""
        lengths, body = self.physique
        values: dict[str, Any] = {
            "joint_names": list(self.joint_names),
            "lengths": [float(length) if length > 0 else None for length in lengths],
        }
        if body is not None:
            values |= {"scales": np.asarray(body.scales).tolist(), "markers": _markers(body)}
        return values

    def require_joints(self, joint_names: tuple[str, ...]) -> None:
        if joint_names != self.joint_names:
            raise InputError(
                "Its joints are not those of the takes on which the body was measured. Use one "
                "detector for all takes, or leave --same-body out."
            )

    def warn_of_another_person(self, scene: Scene) -> None:
        own = lengths_in_take(scene.cameras, scene.observations[0])
        if (share := _difference(own, self.physique.lengths)) > _ANOTHER_BUILD:
            logger.warning(
                "The bones in this take differ by %.0f%% from the body that it was given, so this "
                "is another person, or the cameras have moved. Run it without --same-body.",
                100 * share,
            )


def measure_body(
    takes: Sequence[FoundTake], scene_of: Callable[[FoundTake], Scene]
) -> tuple[SubjectBody, list[str]]:
    """The median over the takes that are like the most typical one, and those takes' names."""
    each: dict[str, SubjectBody] = {}
    causes = []
    for take in takes:
        logger.info("Measuring the body in %s.", take.name)
        try:
            each[take.name] = SubjectBody.of(scene_of(take))
        except Exception as error:
            causes.append(f"{take.name}: {cause_of(error)}")
    if not each:
        raise InputError(f"The body could not be measured. {causes[0]}")

    def differences(one: SubjectBody) -> Float[np.ndarray, " take"]:
        return np.array(
            [
                _difference(one.physique.lengths, other.physique.lengths)
                if other.joint_names == one.joint_names
                else 1.0
                for other in each.values()
            ]
        )

    typical = min(each.values(), key=lambda one: differences(one).sum())
    names = [n for n, d in zip(each, differences(typical), strict=True) if d <= _ANOTHER_BUILD]
    lengths, bodies = zip(*(each[name].physique for name in names), strict=True)
    physique = Physique(median(np.array(lengths), axis=0), _median_body(list(filter(None, bodies))))
    return SubjectBody(typical.joint_names, physique), names


def _difference(first: Lengths, second: Lengths) -> float:
    """As a share of the length of the bones that both have."""
    both = np.isfinite(first + second)
    return float(np.abs(first - second)[both].sum() / max((first + second)[both].sum() / 2, 1e-9))


def _markers(body: Body) -> dict[str, tuple[str, list[float]]]:
    places = zip(body.marker_segments, np.asarray(body.marker_places).tolist(), strict=True)
    return dict(zip(body.marker_names, places, strict=True))


def _median_body(bodies: Sequence[Body]) -> Body | None:
    """It has each marker that any of them has."""
    if not bodies:
        return None
    markers = list(map(_markers, bodies))
    segments = {name: segment for own in markers for name, (segment, _) in own.items()}
    places = [np.median([own[n][1] for own in markers if n in own], axis=0) for n in segments]
    scales = np.median([np.asarray(body.scales) for body in bodies], axis=0)
    return Body(scales, np.array(places), tuple(segments), tuple(segments.values()))
