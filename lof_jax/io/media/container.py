"""Opens a video file with FFmpeg, alike under every supported PyAV."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import av
import av.error
from av.container import InputContainer
from av.stream import Disposition
from av.video.stream import VideoStream

from lof_jax.errors import InputError
from lof_jax.runtime.threads import cores

MOST_PIXELS = 8192 * 8192
"""In one frame. It is twice 8K video, and a header of a few bytes can claim far more."""

# Tags in MacRoman or Latin-1 are common. PyAV 19 takes them by itself, and refuses this argument.
_ANY_TAGS: dict[str, Any] = (
    {"metadata_errors": "replace"} if int(av.__version__.partition(".")[0]) < 19 else {}
)


@contextlib.contextmanager
def open_pictures(path: Path) -> Iterator[tuple[InputContainer, VideoStream]]:
    """The file and its video stream. FFmpeg's errors within the block become `InputError`."""
    limit = {"max_pixels": str(MOST_PIXELS)}
    # A playlist that poses as a video must not make FFmpeg reach for the network.
    options = {"protocol_whitelist": "file"} | limit
    try:
        with av.open(str(path.absolute()), "r", options=options, **_ANY_TAGS) as container:
            stream = _pictures(path, container)
            stream.codec_context.thread_type, stream.codec_context.options = "AUTO", limit
            # At least two videos are read at once, and threads beyond the cores only cost time.
            stream.codec_context.thread_count = min(max(cores() // 2, 1), 8)
            yield container, stream
    except av.error.FFmpegError as error:
        raise InputError(
            f"{path} cannot be read as a video: {error.strerror}. Check that it plays, and copy "
            "or export it again."
        ) from None


def _pictures(path: Path, container: InputContainer) -> VideoStream:
    # FFmpeg lists cover art as a video, and offers to render any text file as one of a terminal.
    streams = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not streams or container.format.name == "tty":
        raise InputError(f"{path} holds no video. Give the camera's recording.")
    if streams[0].codec_context is None:
        raise InputError(f"{path} is in a codec that FFmpeg cannot decode. Export it as H.264.")
    return streams[0]
