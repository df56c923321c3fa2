"""The stages from inputs to files, and the commands as sequences of them."""

from lof_jax.pipeline.batch.command import reconstruct_batch
from lof_jax.pipeline.commands import calibrate, check, detect, reconstruct, reconstruct_scene

__all__ = ["calibrate", "check", "detect", "reconstruct", "reconstruct_batch", "reconstruct_scene"]
