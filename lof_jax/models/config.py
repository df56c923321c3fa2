"""Everything but the weights that it takes to run a network."""

import dataclasses
import typing
from typing import Any, Literal

from lof_jax.errors import InputError

RESNETS = {
    18: ("basic", (2, 2, 2, 2)),
    34: ("basic", (3, 4, 6, 3)),
    50: ("bottleneck", (3, 4, 6, 3)),
    101: ("bottleneck", (3, 4, 23, 3)),
    152: ("bottleneck", (3, 8, 36, 3)),
}
STRIDE = 4
"""An image pixel is this many times a map coordinate, with no offset."""
BOX_MARGIN = 1.25
"""A crop is this many times as large as the box around the joints."""


@dataclasses.dataclass(frozen=True, kw_only=True)
class ImageConfig:
    """What a network takes and gives, whatever its layers."""

    input_hw: tuple[int, int] = (384, 384)
    """Height and width of the crops that the network is trained on."""
    channel_order: Literal["rgb", "bgr"] = "bgr"
    mean: tuple[float, float, float] = (0.485, 0.456, 0.406)
    """Taken from the channels, after their reordering and on a scale of 0 to 1."""
    deviation: tuple[float, float, float] = (0.229, 0.224, 0.225)
    virtual_cameras: bool = False
    """Turns each camera of a dataset to face its crop's centre (Remelli et al. 2020, Sec. 4)."""

    fields: Literal["lof", "paf", "none"] = "lof"
    """3D limb orientation fields, 2D part affinity fields, or joints only."""
    encoder_only: bool = False
    """Marks an imported classifier: its decoder is untrained, so it can only start a training."""
    inverse_temperature: float = 100.0
    """The soft-argmax's β."""
    fading: float = 0.5
    """Co-fixing's γ."""
    finder: Literal["blazepose", "itself"] = "blazepose"
    """What finds the person in a video. A network can do it itself if it is cheap enough to try on
    many tiles, and its heatmaps still peak near 1."""

    def __post_init__(self) -> None:
        check_choices(self)
        self.check_size(self.input_hw)

    @property
    def field_axes(self) -> int:
        return {"lof": 3, "paf": 2, "none": 0}[self.fields]

    def check_size(self, image_hw: tuple[int, ...]) -> None:
        if len(image_hw) != 2 or min(image_hw) < 1:
            raise InputError(f"`input_hw` is {image_hw}. Give a height and a width in pixels.")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ModuleConfig(ImageConfig):
    """Of a researcher's own Flax module, whose layers only its code describes."""

    module: str
    """The name of its class. It is for messages, and is never imported."""
    stride: int = STRIDE
    input_hw: tuple[int, int] = (256, 256)
    channel_order: Literal["rgb", "bgr"] = "rgb"
    # The paper's 100 snaps keypoints to the grid of a small map.
    inverse_temperature: float = 30.0


@dataclasses.dataclass(frozen=True, kw_only=True)
class NetworkConfig(ImageConfig):
    """The defaults are the Human3.6M network of Chen et al. (2024)."""

    stem: Literal["resnet", "patches"] = "resnet"
    """A 7×7 convolution and a max pool, or 4×4 patches, which a CPU trains much faster."""
    block: Literal["basic", "bottleneck"] = "bottleneck"
    depths: tuple[int, ...] = RESNETS[152][1]
    """Residual blocks in each stage. Every stage after the first halves the resolution."""
    widths: tuple[int, ...] = (64, 128, 256, 512)
    """Channels in each stage. A bottleneck block puts out four times as many."""
    decoder_widths: tuple[int, ...] = (256, 256, 256)
    """Channels after each transposed convolution: one fewer than there are stages."""
    skip_connections: bool = False
    """Adds the encoder's finer stages to the decoder, which places joints better in small crops."""
    shared_decoder: bool = False
    """One branch for heatmaps and fields, where Chen et al. (2024) have two."""
    confidence: Literal["global", "local", "context", "peak"] = "global"
    """The head of Chen et al. (2024), on the whole crop; a head on the features under each peak;
    that head, and how well the maps agree; or no head, and the peak's height as the weight."""
    confidence_width: int = 256
    """Of the global head, whose wide layers have twice as many channels."""
    bfloat16: bool = False
    """Computes the layers in bfloat16. Weights and outputs stay in float32."""

    def __post_init__(self) -> None:
        stages = len(self.depths)
        if stages < 2 or len(self.widths) != stages or len(self.decoder_widths) != stages - 1:
            raise InputError(
                f"A network with depths {self.depths} cannot have widths {self.widths} and "
                f"decoder_widths {self.decoder_widths}. Give two or more stages, a width for "
                "each, and one decoder width fewer."
            )
        if min(*self.depths, *self.widths, *self.decoder_widths, self.confidence_width) < 1:
            raise InputError("A network's depths and widths must be 1 or more.")
        super().__post_init__()

    @classmethod
    def resnet(cls, layers: int, **changes: Any) -> "NetworkConfig":
        """The network of Chen et al. (2024) on a ResNet of 18, 34, 50, 101 or 152 layers."""
        if layers not in RESNETS:
            raise InputError(f"There is no ResNet-{layers}. Choose from {list(RESNETS)}.")
        block, depths = RESNETS[layers]
        return cls(**{"block": block, "depths": depths, **changes})

    @classmethod
    def small(cls, **changes: Any) -> "NetworkConfig":
        """A network that a CPU can train."""
        small = cls(
            input_hw=(128, 128),
            channel_order="rgb",
            stem="patches",
            block="basic",
            depths=(1, 1, 2, 1),
            widths=(24, 48, 96, 128),
            decoder_widths=(96, 64, 48),
            skip_connections=True,
            shared_decoder=True,
            confidence="local",
            finder="itself",
        )
        return dataclasses.replace(small, **changes)

    @property
    def map_hw(self) -> tuple[int, int]:
        return self.input_hw[0] // STRIDE, self.input_hw[1] // STRIDE

    def check_size(self, image_hw: tuple[int, ...]) -> None:
        cell = STRIDE * 2 ** (len(self.depths) - 1)
        # The global head pools twice.
        least = 4 * cell if self.confidence == "global" else cell
        if len(image_hw) != 2 or any(side % cell or side < least for side in image_hw):
            raise InputError(
                f"This network cannot take images of height and width {tuple(image_hw)}. "
                f"Make both multiples of {cell}, and at least {least}."
            )


def check_choices(config: Any) -> None:
    """Raises if a `Literal` field of a dataclass holds something else."""
    for field in dataclasses.fields(config):
        value, choices = getattr(config, field.name), typing.get_args(field.type)
        if typing.get_origin(field.type) is Literal and value not in choices:
            raise InputError(f"`{field.name}` is {value!r}. Choose from {', '.join(choices)}.")
