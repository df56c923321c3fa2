"""Writes a ChArUco board to print."""

import struct
import zlib
from pathlib import Path

import cv2
import numpy as np

from lof_jax.calibration.board.corners import Grey
from lof_jax.io.files import atomic_write

# A4's width and Letter's height, so that the page fits both unscaled.
_PAGE_MM = (210, 279)
# With an odd number of rows, every release of OpenCV draws the same pattern.
_SQUARES, _SQUARE_MM, _MARKER_MM = (7, 9), 25, 18
_PIXELS_PER_MM, _POINTS_PER_MM = 12, 72 / 25.4
_PNG_HEADER_BYTES = 33

DESCRIPTION = f"ChArUco, {_SQUARES[0]} x {_SQUARES[1]} squares of {_SQUARE_MM} mm, DICT_4X4_50"


def write_board(path: Path) -> None:
    """As a PDF if that is the extension, and otherwise as a PNG."""
    encode = _pdf if path.suffix.lower() == ".pdf" else _png
    with atomic_write(path) as draft:
        draft.write_bytes(encode(_page()))


def _page() -> Grey:
    codes = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    board = cv2.aruco.CharucoBoard(_SQUARES, _SQUARE_MM, _MARKER_MM, codes)
    size = np.multiply(_SQUARES, _SQUARE_MM * _PIXELS_PER_MM)
    left, top = ((np.multiply(_PAGE_MM, _PIXELS_PER_MM) - size) // 2).tolist()
    page = np.pad(board.generateImage(size.tolist()), ((top,), (left,)), constant_values=255)
    corner = (left, len(page) - top + 14 * _PIXELS_PER_MM)
    cv2.putText(page, DESCRIPTION, corner, cv2.FONT_HERSHEY_SIMPLEX, 1.5, (0,), 2, cv2.LINE_AA)
    return np.asarray(page, np.uint8)


def _png(page: Grey) -> bytes:
    """With a pHYs chunk, which gives the pixels to a metre and which OpenCV does not write."""
    data = cv2.imencode(".png", page)[1].tobytes()
    body = struct.pack(">IIB", *[1000 * _PIXELS_PER_MM] * 2, 1)
    chunk = struct.pack(">I4s9sI", len(body), b"pHYs", body, zlib.crc32(b"pHYs" + body))
    return data[:_PNG_HEADER_BYTES] + chunk + data[_PNG_HEADER_BYTES:]


def _pdf(page: Grey) -> bytes:
    width, height = np.multiply(_PAGE_MM, _POINTS_PER_MM)

    def stream(entries: str, content: bytes) -> bytes:
        return (
            f"<< {entries} /Length {len(content)} >>\nstream\n".encode() + content + b"\nendstream"
        )

    objects = [
        b"<< /Type /Catalog /Pages 2 0 R /ViewerPreferences << /PrintScaling /None >> >>",
        b"<< /Type /Pages /Kids [3 0 R] /Count 1 >>",
        f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {width:.3f} {height:.3f}] /Contents 4 0 R "
        "/Resources << /XObject << /Board 5 0 R >> >> >>".encode(),
        stream("", f"{width:.3f} 0 0 {height:.3f} 0 0 cm /Board Do".encode()),
        stream(
            f"/Type /XObject /Subtype /Image /Width {page.shape[1]} /Height {page.shape[0]} "
            "/ColorSpace /DeviceGray /BitsPerComponent 8 /Filter /FlateDecode",
            zlib.compress(page.tobytes()),
        ),
    ]
    data, index = b"%PDF-1.6\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, content in enumerate(objects, start=1):
        index += f"{len(data):010d} 00000 n \n"
        data += b"%d 0 obj\n%b\nendobj\n" % (number, content)
    trailer = (
        f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(data)}\n%%EOF\n"
    )
    return data + (index + trailer).encode()
