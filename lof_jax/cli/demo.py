"""`lof-jax demo`"""

from pathlib import Path
from typing import Annotated

from tyro.conf import arg

from lof_jax.cli import reconstruct

_WHEEL = "pose2sim-0.10.49-py3-none-any.whl"
_WHEEL_SHA256 = "403e0dc4065898ba6a595e72a8970950310979253d60e24c2e00b16b36bf21e1"
_FILES = ("calibration/Calib.qca.txt", "videos/cam01.mp4", "videos/cam04.mp4")


def main(
    output: Annotated[Path, arg(aliases=["-o"], metavar="DIR")] = Path("lof-jax-demo"),
) -> None:
    """Fetches real footage (Pose2Sim's demo, BSD-3-Clause) and reconstructs it from two cameras.

    Args:
        output: The folder for motion.npz, motion.trc, motion.html and motion.mp4.
    """
    from lof_jax.io.wheels import Wheel
    from lof_jax.outputs import check_outputs

    outputs = [output.absolute() / f"motion.{suffix}" for suffix in ("npz", "trc", "html", "mp4")]
    check_outputs(outputs, inputs=[])
    members = [f"Pose2Sim/Demo_SinglePerson/{file}" for file in _FILES]
    calibration, *videos = Wheel(_WHEEL, _WHEEL_SHA256, "the demo footage").extract(members)
    reconstruct.main(videos, calibration, outputs)
