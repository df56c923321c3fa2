"""Networks from the tensors of Chen et al. (2024), Learnable Triangulation and torchvision."""

import dataclasses
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from flax import nnx

from lof_jax.body.anatomy import get_skeleton
from lof_jax.body.skeleton import Skeleton
from lof_jax.errors import InputError
from lof_jax.models.config import NetworkConfig
from lof_jax.models.network import LofNetwork
from lof_jax.models.store import get_weights, set_weights

Tensors = dict[str, np.ndarray]
Source = tuple[str, str, Callable[[np.ndarray], np.ndarray]]
"""A weight's name here, its name in PyTorch, and the rearrangement between them."""

_LANDMARK = "layer1.0.conv1.weight"
_CONFIDENCE_HEADS = ("confidences", "alg_confidences")
# The paper's two networks differ in their joints, crop size and co-fixing's γ.
_TOTAL_CAPTURE_JOINTS, _TOTAL_CAPTURE = 16, {"input_hw": (320, 320), "fading": 2.0}


@dataclasses.dataclass(frozen=True)
class Imported:
    model: LofNetwork
    unused: list[str]
    """Tensors of the file, or parts of them, that have no place in the network."""


def import_tensors(given: Tensors, skeleton: Skeleton | None = None, **settings: Any) -> Imported:
    """The network that the tensors describe. `settings` replace those of its config."""
    landmark = next((key for key in given if f".{key}".endswith(f".{_LANDMARK}")), None)
    if landmark is None:
        raise InputError(
            f"none of its {len(given)} tensors is named {_LANDMARK}, so it holds no ResNet. Give "
            "a checkpoint of compound triangulation, Learnable Triangulation or torchvision."
        )
    prefix = landmark.removesuffix(_LANDMARK)
    tensors = _Complete(
        {k.removeprefix(prefix): v for k, v in given.items() if k.startswith(prefix)}
    )
    skeleton, dropped = _fit_skeleton(tensors, skeleton)
    head = next((name for name in _CONFIDENCE_HEADS if _has(tensors, name)), None)
    config = _infer_config(tensors, head)
    if skeleton.num_joints == _TOTAL_CAPTURE_JOINTS:
        settings = _TOTAL_CAPTURE | settings
    config = dataclasses.replace(config, **settings)

    model = nnx.eval_shape(lambda: LofNetwork(config, skeleton, rngs=nnx.Rngs(0)))
    shapes = {name: weight.shape for name, weight in get_weights(model).items()}
    weights, used = {}, set()
    for ours, theirs, rearrange in _sources(config, head):
        tensor = tensors[theirs]
        try:
            weights[ours] = rearrange(tensor.astype(np.float32))
        except (ValueError, IndexError):
            weights[ours] = tensor
        if weights[ours].shape != shapes[ours]:
            raise InputError(
                f"{theirs} has shape {tensor.shape}, which does not fit the rest of the network "
                f"with skeleton {skeleton.name}. Check the file, and --skeleton."
            )
        if not np.isfinite(weights[ours]).all():
            raise InputError(f"{theirs} holds NaN or infinity. Take an earlier checkpoint.")
        used.add(prefix + theirs)
    set_weights(model, weights | {n: _fresh(n, s) for n, s in shapes.items() if n not in weights})
    model.eval()
    unused = [key for key in given if key not in used and not key.endswith("num_batches_tracked")]
    return Imported(model, dropped + unused)


class _Complete(Tensors):
    def __missing__(self, key: str) -> np.ndarray:
        raise InputError(f"it lacks {key}, which the rest of its network needs. Export it again.")


def _has(tensors: Tensors, module: str) -> bool:
    return any(key.startswith(f"{module}.") for key in tensors)


def _size(tensors: Tensors, key: str) -> int:
    """Of the first axis. A tensor of the wrong shape is reported once the network is built."""
    return (*tensors[key].shape, 1)[0]


def _fit_skeleton(tensors: Tensors, skeleton: Skeleton | None) -> tuple[Skeleton, list[str]]:
    """The skeleton, and the heatmaps that were cut from `tensors` to fit it."""
    joints = _size(tensors, "final_layer.bias") if _has(tensors, "final_layer") else 0
    if skeleton is None:
        skeleton = get_skeleton("totalcapture16" if joints == _TOTAL_CAPTURE_JOINTS else "h36m17")
    # Learnable Triangulation keeps the first channels of a 2D network with more joints.
    if (kept := skeleton.num_joints) >= joints or _has(tensors, "final_layer2"):
        return skeleton, []
    for key in ("final_layer.weight", "final_layer.bias"):
        tensors[key] = tensors[key][:kept]
    return skeleton, [f"final_layer (heatmaps {kept + 1} to {joints})"]


def _infer_config(tensors: Tensors, head: str | None) -> NetworkConfig:
    def count(prefix: str) -> int:
        """One more than the highest number that follows `prefix`, so that a gap gets noticed."""
        numbers = (re.match(rf"{re.escape(prefix)}(\d\d?)\.", key) for key in tensors)
        return 1 + max((int(number[1]) for number in numbers if number), default=0)

    stages = range(1, count("layer"))
    config = NetworkConfig(
        block="bottleneck" if _has(tensors, "layer1.0.conv3") else "basic",
        depths=tuple(count(f"layer{stage}.") for stage in stages),
        widths=tuple(_size(tensors, f"layer{stage}.0.bn1.bias") for stage in stages),
        decoder_widths=(NetworkConfig.decoder_widths[0],) * (len(stages) - 1),
        fields="none",
        confidence="peak",
    )
    if not (_has(tensors, "deconv_layers") or _has(tensors, "final_layer")):
        return dataclasses.replace(config, encoder_only=True, channel_order="rgb")
    changes: dict[str, Any] = {
        "decoder_widths": tuple(
            _size(tensors, f"deconv_layers.{3 * step + 1}.bias") for step in range(len(stages) - 1)
        )
    }
    if _has(tensors, "deconv_layers2") or _has(tensors, "final_layer2"):
        limbs = _size(tensors, "final_layer.bias") - 1
        changes["fields"] = "paf" if _size(tensors, "final_layer2.bias") == 2 * limbs else "lof"
    if head:
        width = _size(tensors, f"{head}.head.2.bias")
        changes |= {"confidence": "global", "confidence_width": width}
    return dataclasses.replace(config, **changes)


def _sources(config: NetworkConfig, head: str | None) -> Iterator[Source]:
    yield from _conv_norm("encoder.stem", "conv1", "bn1")
    bottleneck = config.block == "bottleneck"
    for stage, depth in enumerate(config.depths):
        for block in range(depth):
            ours, theirs = f"encoder.stages.{stage}.{block}", f"layer{stage + 1}.{block}"
            for n in range(1, 4 if bottleneck else 3):
                yield from _conv_norm(
                    f"{ours}.layers.{n - 1}", f"{theirs}.conv{n}", f"{theirs}.bn{n}"
                )
            if block == 0 and (stage > 0 or bottleneck):
                shortcut = f"{theirs}.downsample"
                yield from _conv_norm(f"{ours}.shortcut", f"{shortcut}.0", f"{shortcut}.1")
    if config.encoder_only:
        return

    branches = [("decoder", "to_heatmaps", ""), ("field_decoder", "to_fields", "2")]
    for decoder, to_maps, suffix in branches[: 2 if config.field_axes else 1]:
        for step in range(len(config.decoder_widths)):
            ours, theirs = f"{decoder}.steps.{step}", f"deconv_layers{suffix}"
            yield f"{ours}.kernel", f"{theirs}.{3 * step}.weight", _transposed_conv_kernel
            yield from _norm(f"{ours}.norm", f"{theirs}.{3 * step + 1}")
        yield f"{to_maps}.kernel", f"final_layer{suffix}.weight", lambda w: w.squeeze((2, 3)).T
        yield f"{to_maps}.bias", f"final_layer{suffix}.bias", np.asarray
    if head:
        for n in range(2):
            ours, conv = f"confidence.convs.{n}", f"{head}.features.{4 * n}"
            yield from _conv_norm(ours, conv, f"{head}.features.{4 * n + 1}")
            yield f"{ours}.conv.bias", f"{conv}.bias", np.asarray
        for n in range(3):
            yield f"confidence.dense.{n}.kernel", f"{head}.head.{2 * n}.weight", np.transpose
            yield f"confidence.dense.{n}.bias", f"{head}.head.{2 * n}.bias", np.asarray


def _conv_norm(ours: str, conv: str, norm: str) -> Iterator[Source]:
    yield f"{ours}.conv.kernel", f"{conv}.weight", lambda weight: weight.transpose(2, 3, 1, 0)
    yield from _norm(f"{ours}.norm", norm)


def _norm(ours: str, theirs: str) -> Iterator[Source]:
    names = {"scale": "weight", "bias": "bias", "mean": "running_mean", "var": "running_var"}
    for here, there in names.items():
        yield f"{ours}.{here}", f"{theirs}.{there}", np.asarray


def _transposed_conv_kernel(weight: np.ndarray) -> np.ndarray:
    return weight.transpose(2, 3, 0, 1)[::-1, ::-1]


def _fresh(name: str, shape: tuple[int, ...]) -> np.ndarray:
    """A starting value for a weight of the decoder that a classifier lacks."""
    if name.endswith("kernel"):
        return np.random.default_rng(list(name.encode())).normal(0, 1e-3, shape)
    return np.full(shape, float(name.endswith(("scale", "var"))))
