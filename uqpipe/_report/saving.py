"""A figure as the bytes of a PDF, a PNG and a WebP, the same in every process."""

import io
import struct
import zlib

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from PIL import Image

from uqpipe._report.measuring import measure_once, share_formulas
from uqpipe._report.pdf import pdf_of
from uqpipe._report.style import DPI


def files_of(figure: Figure, *, for_page: bool = True) -> tuple[bytes, bytes, bytes, tuple[int, int]]:
    """The PDF, the PNG, the WebP and the size in pixels. Call it within `figure_style`, once for a figure."""
    figure.set_dpi(DPI)
    canvas = FigureCanvasAgg(figure)
    measure_once(figure)
    share_formulas(canvas.get_renderer())
    # `savefig` would lay the figure out and draw it twice for each file.
    canvas.draw()
    figure.set_layout_engine("none")
    size = canvas.get_width_height()
    image = Image.frombuffer("RGBX", size, canvas.buffer_rgba(), "raw", "RGBX", 0, 1)  # type: ignore[arg-type]
    png, webp = _png(image), _webp(image, figure) if for_page else b""
    return pdf_of(figure), png, webp, size


def _webp(image: Image.Image, figure: Figure) -> bytes:
    """Lossless, and so of the PNG's very pixels."""
    stream, marks = io.BytesIO(), [each for axes in figure.axes for each in axes.collections]
    # Method 1 gives under half the bytes of 0. It is as quick, but for translucent bands: five times slower.
    has_bands = any(isinstance(each, PolyCollection) and each.get_alpha() for each in marks)
    effort = {"method": 0, "quality": 30} if has_bands else {"method": 1, "quality": 0}
    # `exact` is about transparent pixels. There are none, but without it the search takes twice as long.
    image.save(stream, "webp", lossless=True, exact=True, **effort)
    return stream.getvalue()


def _png(image: Image.Image) -> bytes:
    """Pillow tries every filter on every row. In a chart, the difference from the row above does as well."""
    pixels = np.frombuffer(image.tobytes("raw", "RGB"), np.uint8).reshape(image.height, -1)
    rows = np.empty((image.height, 1 + pixels.shape[1]), np.uint8)
    rows[:, 0], rows[0, 1:] = 2, pixels[0]  # 2 names that filter
    np.subtract(pixels[1:], pixels[:-1], out=rows[1:, 1:])
    per_metre = round(DPI / 0.0254)
    chunks = (
        b"IHDR" + struct.pack(">2I5B", *image.size, 8, 2, 0, 0, 0),  # 8 bits each of red, green and blue
        b"pHYs" + struct.pack(">2IB", per_metre, per_metre, 1),
        b"IDAT" + zlib.compress(rows.data, 3),
        b"IEND",
    )
    framed = (
        struct.pack(">I", len(each) - 4) + each + struct.pack(">I", zlib.crc32(each)) for each in chunks
    )
    return b"\x89PNG\r\n\x1a\n" + b"".join(framed)
