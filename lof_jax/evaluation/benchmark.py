"""Reports a network's errors on a dataset, over every choice of some of its views."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lof_jax.datasets.example import Source, require_examples, skeleton_of
from lof_jax.errors import InputError
from lof_jax.evaluation import metrics
from lof_jax.evaluation.measuring import LIMB_METHODS, METHODS, measure
from lof_jax.models.fusion import FusionNetwork
from lof_jax.models.network import ImageModel
from lof_jax.models.own_module import require_model
from lof_jax.runtime.batching import spread_frames

_ANGLE_EDGES = (0, 30, 60, 120, 150, 180)


def evaluate(
    model: ImageModel,
    source: Source,
    views: int | None = None,
    *,
    ablation: bool = False,
    limit: int | None = None,
    methods: Sequence[str] = (),
) -> dict[str, Any]:
    """Each metric by method, as `lof-jax evaluate --json` prints it.

    Args:
        model: From `load_model`, `train` or `as_model`.
        source: From `open_dataset`, or any sequence of `Example`.
        views: With fewer than the examples have, a figure is the mean over all such subsets.
        ablation: Also measure without co-fixing, and without limbs.
        limit: Use at most this many examples, spread over the source.
        methods: In place of the model's own: any of "linear", "dlt", "dlt-sii", "structural",
            "stochastic", "compound" and "compound+co-fixing". Structural triangulation is given
            the labels' bone lengths.

    Returns:
        `examples`, `views` and `view_subsets`, and metrics such as `mpjpe_mm`, `relative_mpjpe_mm`
        and `pck_percent`, each of which maps a method to its figure.
    """
    available = require_examples(source)
    views = available if views is None else views
    _check(require_model(model), source, views, available)
    if limit is not None and limit < 1:
        raise InputError(f"--limit is {limit}. Give 1 or more.")
    chosen = _choose_methods(model, methods, ablation, views)
    subsets = np.array(list(itertools.combinations(range(available), views)))
    indices = spread_frames(len(source), limit or len(source)).tolist()
    found = measure(model, source, indices, subsets, chosen)

    report: dict[str, Any] = {
        "examples": len(indices),
        "views": views,
        "view_subsets": len(subsets),
    }
    for method in chosen:
        figures = _figures(found.errors[method], found.actions, found.absolute)
        errors = np.asarray(found.errors[method].absolute)[found.absolute]
        if views == 2:
            figures["mpjpe_mm_by_angle"] = _by_angle(errors, found.axes[found.absolute])
        if found.hidden_views is not None:
            hidden = found.hidden_views[found.absolute]
            figures["mpjpe_mm_by_hidden_views"] = {
                str(count): metrics.mean_error(errors[hidden == count])
                for count in range(views + 1)
            }
        for name, value in figures.items():
            report.setdefault(name, {})[method] = value
    if found.field_angles is not None:
        report["field_angle_degrees"] = metrics.mean_error(found.field_angles.single_view)
        report["all_view_field_angle_degrees"] = metrics.mean_error(found.field_angles.all_view)
    return report


def _choose_methods(
    model: ImageModel, named: Sequence[str], ablation: bool, views: int
) -> tuple[str, ...]:
    own = ("linear", *LIMB_METHODS) if model.config.field_axes else ("linear",)
    own = ("dlt-sii",) if isinstance(model, FusionNetwork) else own
    named = [named] if isinstance(named, str) else named
    for method in named:
        if method not in METHODS:
            raise InputError(f"There is no method {method!r}. Choose from {', '.join(METHODS)}.")
        if method in LIMB_METHODS and not model.config.field_axes:
            raise InputError(f"{method} needs limbs, and this model has no fields. Choose another.")
        if method == "stochastic" and views < 3:
            raise InputError("stochastic chooses among three views or more. Raise --views.")
    return tuple(dict.fromkeys([*own, *named] if ablation else named or own[-1:]))


def _check(model: ImageModel, source: Source, views: int, available: int) -> None:
    if model.config.encoder_only:
        raise InputError(
            "This model is only an encoder. Train it, as an experiment's `start_from`."
        )
    if model.skeleton.joint_names != (labelled := skeleton_of(source, model.skeleton)).joint_names:
        raise InputError(
            f"The model knows the skeleton {model.skeleton.name}, and the dataset has "
            f"{labelled.name}. Choose a dataset with the model's joints."
        )
    if not 2 <= views <= available:
        raise InputError(f"--views is {views}. This dataset allows 2 to {available}.")


def _by_angle(errors: np.ndarray, axes: np.ndarray) -> dict[str, float | None]:
    """By the degrees between a pair's optical axes, which decides how much limbs can help."""
    angles = np.degrees(np.arccos((axes[:, :, 0] * axes[:, :, 1]).sum(axis=-1).clip(-1, 1)))
    bands = np.digitize(angles, _ANGLE_EDGES[1:-1])
    return {
        f"{low}-{high}": metrics.mean_error(errors[bands == band])
        for band, (low, high) in enumerate(itertools.pairwise(_ANGLE_EDGES))
    }


def _figures(errors: Any, actions: np.ndarray, has_place: np.ndarray) -> dict[str, Any]:
    absolute = np.where(has_place[:, None, None], errors.absolute, np.nan)

    def by_action(values: np.ndarray) -> dict[str, float | None]:
        return {
            str(name): metrics.mean_error(values[actions == name]) for name in np.unique(actions)
        }

    def by_threshold(values: np.ndarray) -> dict[str, float]:
        return {str(mm): metrics.pck(values, mm) for mm in metrics.PCK_THRESHOLDS_MM}

    return {
        "mpjpe_mm": metrics.mean_error(absolute),
        "relative_mpjpe_mm": metrics.mean_error(errors.relative),
        "procrustes_mpjpe_mm": metrics.mean_error(errors.procrustes),
        "limb_angle_degrees": metrics.mean_error(errors.limb_angles),
        "placed_percent": metrics.pck(errors.absolute, np.inf),
        "pck_percent": by_threshold(absolute),
        "ppck_percent": by_threshold(errors.procrustes),
        "mpjpe_mm_by_action": by_action(absolute),
        "relative_mpjpe_mm_by_action": by_action(errors.relative),
    }
