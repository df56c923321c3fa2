"""Dresses a pose as tapered capsules.

Both sides of a body look the same. Only the face, the hair, the feet and the way in which knees
bend tell left from right, so that they can be confused as they are in photographs.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lof_jax.datasets.synthetic.poses import SKELETON

_SKIN_TONES = np.array([[0.95, 0.78, 0.68], [0.32, 0.2, 0.14]])


class Capsules(NamedTuple):
    ends: Float[np.ndarray, "capsule 2 3"]
    radii: Float[np.ndarray, "capsule 2"]
    colours: Float[np.ndarray, "capsule 2 3"]
    hems: Float[np.ndarray, " capsule"]
    """The share of the way along at which the first colour gives way to the second."""
    stripes: Float[np.ndarray, " capsule"]
    """The contrast of bands around the first colour."""


@dataclasses.dataclass(frozen=True, eq=False)
class Look:
    skin: Float[np.ndarray, "3"]
    hair: Float[np.ndarray, "3"]
    shirt: Float[np.ndarray, "3"]
    trousers: Float[np.ndarray, "3"]
    shoes: Float[np.ndarray, "3"]
    girth: float
    sleeves: float
    """In bones, from the shoulder; `legs` is the same from the hip."""
    legs: float
    stripes: float

    @classmethod
    def random(cls, random: np.random.Generator) -> "Look":
        tone = random.uniform()
        return cls(
            tone * _SKIN_TONES[0] + (1 - tone) * _SKIN_TONES[1],
            random.uniform(0.03, 0.55) ** 1.5 * np.array([1, 0.8, 0.55]),
            *(random_colour(random) for _ in range(3)),
            girth=random.uniform(0.85, 1.25),
            sleeves=random.choice([0.1, 0.6, 1.9]),
            legs=random.choice([0.6, 1.2, 2, 2]),
            stripes=random.choice([0, 0, 0.12, 0.25]),
        )


def random_colour(random: np.random.Generator) -> Float[np.ndarray, "3"]:
    vividness = random.uniform(0.2, 1)
    return vividness * random.uniform(size=3) + (1 - vividness) * random.uniform()


def dress(pose: Float[np.ndarray, "joint 3"], look: Look) -> Capsules:
    at = dict(zip(SKELETON.joint_names, pose, strict=True))
    parts = []

    def add(
        start: np.ndarray, end: np.ndarray, radii: tuple[float, float], colour: np.ndarray
    ) -> None:
        parts.append(((start, end), radii, (colour, colour), 2, 0))

    def clothe(
        start: np.ndarray,
        end: np.ndarray,
        radii: tuple[float, float],
        cloth: np.ndarray,
        hem: float,
    ) -> None:
        stripes = look.stripes * (cloth is look.shirt)
        parts.append(((start, end), look.girth * np.array(radii), (cloth, look.skin), hem, stripes))

    for side in ("left", "right"):
        hip, knee, ankle, shoulder, elbow, wrist = (
            at[f"{side}_{name}"] for name in ("hip", "knee", "ankle", "shoulder", "elbow", "wrist")
        )
        waist = (hip + at["pelvis"]) / 2 + 0.3 * (at["spine"] - at["pelvis"])
        ribs = at["spine"] + (shoulder - at["thorax"]) * 0.25
        chest = (shoulder + at["thorax"]) / 2
        clothe(waist, hip, (0.085, 0.085), look.trousers, 2)
        clothe(hip, knee, (0.08, 0.055), look.trousers, look.legs)
        clothe(knee, ankle, (0.055, 0.036), look.trousers, look.legs - 1 if look.legs > 1 else -1)
        clothe(waist, ribs, (0.09, 0.09), look.shirt, 2)
        clothe(ribs, chest, (0.092, 0.088), look.shirt, 2)
        clothe(chest, shoulder, (0.07, 0.05), look.shirt, 2)
        clothe(shoulder, elbow, (0.05, 0.04), look.shirt, look.sleeves)
        clothe(
            elbow, wrist, (0.04, 0.028), look.shirt, look.sleeves - 1 if look.sleeves > 1 else -1
        )
        add(wrist, wrist + 0.08 * _unit(wrist - elbow), (0.032, 0.034), look.skin)
        shin = _unit(ankle - knee)
        toes = _unit(_cross(shin, at["left_hip"] - at["right_hip"]))
        add(ankle + 0.03 * shin, ankle + 0.05 * shin + 0.16 * toes, (0.046, 0.034), look.shoes)

    up = _unit(at["head"] - at["neck"])
    forward = _unit(_cross(at["left_shoulder"] - at["right_shoulder"], up))
    middle, left = at["head"] - 0.03 * up, _cross(up, forward)
    add(at["thorax"], at["neck"], (0.05, 0.048), look.skin)
    add(middle - 0.05 * up + 0.025 * forward, middle + 0.01 * forward, (0.068, 0.085), look.skin)
    add(
        middle - 0.025 * (up + forward),
        middle + 0.02 * up - 0.012 * forward,
        (0.08, 0.09),
        look.hair,
    )
    for eye in (middle + 0.08 * forward - 0.01 * up + side * 0.033 * left for side in (-1, 1)):
        add(eye, eye, (0.016, 0.016), look.hair / 3)
    return Capsules(*(np.array(column, np.float32) for column in zip(*parts, strict=True)))


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (vector @ vector + 1e-12) ** 0.5


def _cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """`np.cross` takes twenty times as long on one pair."""
    return a[[1, 2, 0]] * b[[2, 0, 1]] - a[[2, 0, 1]] * b[[1, 2, 0]]
