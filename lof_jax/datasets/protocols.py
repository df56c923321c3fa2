"""The licensed datasets by name, and how the papers report on each.

Their splits and their thinning of test frames are applied when they are prepared, in `layouts`.
"""

import dataclasses
from collections.abc import Callable, Mapping

from lof_jax.errors import InputError


@dataclasses.dataclass(frozen=True)
class Protocol:
    builder: str
    """The name in TFDS, with any config after a slash."""
    skeleton: str
    action: Callable[[str, str], str]
    """From a subject and a trial, the column of the results that they count in."""
    camera_groups: Mapping[str, tuple[str, ...]] = dataclasses.field(default_factory=dict)
    """The first is the default. Without any, the default is all cameras."""
    displaced: frozenset[tuple[str, str]] = frozenset()
    """Subjects' trials whose labels are shifted as a whole, and so give no absolute error."""


def _trials_pooled(subject: str, trial: str) -> str:
    return trial.partition("-")[0]


def _seen_or_not(subject: str, trial: str) -> str:
    return f"{'seen' if subject in ('S1', 'S2', 'S3') else 'unseen'} {trial}"


RENDERED = ("synthetic", "studio")
PROTOCOLS = {
    "human36m": Protocol(
        "lof_human36m",
        "h36m17",
        _trials_pooled,
        displaced=frozenset({("S9", "Greeting-2"), ("S9", "SittingDown-2"), ("S9", "Waiting-1")}),
    ),
    "totalcapture": Protocol(
        "lof_total_capture",
        "totalcapture16",
        _seen_or_not,
        {"G4": ("1", "3", "5", "7"), "G1": ("5", "6"), "G2": ("1", "3"), "G3": ("1", "4")},
    ),
    **{f"mhad-{size}": Protocol(f"lof_mhad/{size}", "h36m17", _trials_pooled) for size in "sml"},
    "panoptic": Protocol("lof_panoptic", "panoptic19", lambda subject, sequence: sequence),
}


def get_protocol(name: str) -> Protocol:
    if name not in PROTOCOLS:
        names = ", ".join([*PROTOCOLS, *RENDERED, "takes"])
        raise InputError(f"There is no dataset {name!r}. Choose from {names}.")
    return PROTOCOLS[name]
