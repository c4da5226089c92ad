"""matplotlib's PDF of a figure, with the thousands of points and cells written all at once."""

import io
from typing import Any

import numpy as np
from matplotlib.backends.backend_mixed import MixedModeRenderer
from matplotlib.backends.backend_pdf import PdfFile, RendererPdf
from matplotlib.figure import Figure

from uqpipe._report.measuring import IS_TESTED, share_formulas
from uqpipe._report.style import DPI

_POINTS_AN_INCH = 72
_MANY = 50


def pdf_of(figure: Figure) -> bytes:
    """Of a figure that has been laid out. It has no date, so it is the same each time."""
    stream, (width, height) = io.BytesIO(), figure.get_size_inches()
    file = PdfFile(stream, metadata={"CreationDate": None})
    figure.set_dpi(_POINTS_AN_INCH)
    try:
        file.newPage(width, height)
        renderer = (_Renderer if IS_TESTED else RendererPdf)(file, DPI, height, width)
        share_formulas(renderer)
        figure.draw(MixedModeRenderer(figure, width, height, DPI, renderer))  # type: ignore[arg-type]
        renderer.finalize()
        file.finalize()
    finally:
        file.close()
    return stream.getvalue()


class _Renderer(RendererPdf):
    """Each method writes between q and Q, which leave the state as `check_gc` set it."""

    def draw_markers(self, gc: Any, marker: Any, scale: Any, path: Any, trans: Any, face: Any = None) -> None:  # type: ignore[override]
        if len(path) < _MANY:
            super().draw_markers(gc, marker, scale, path, trans, face)
            return
        self.check_gc(gc, face)
        look = gc.fill(face), gc.stroke(), gc.get_linewidth(), gc.get_joinstyle(), gc.get_capstyle()
        step = b"1 0 0 1 %.4f %.4f cm " + self.file.markerObject(marker, scale, *look).pdfRepr() + b" Do\n"
        places = trans.transform(path.vertices).round(4)
        page = _POINTS_AN_INCH * np.array([self.file.width, self.file.height])
        moves = np.diff(places[((places >= 0) & (places <= page)).all(axis=1)], axis=0, prepend=0)
        self._repeat(step, moves)

    def draw_quad_mesh(self, gc: Any, trans: Any, *mesh: Any) -> None:  # type: ignore[override]
        _, _, grid, offsets, _, faces, _, edges = mesh
        is_edged = gc.get_linewidth() > 0 and (edges is None or len(edges) > 0)
        is_plain = len(faces) == grid[1:, 1:].size // 2 and (not is_edged or np.array_equal(edges, faces))
        if not is_plain or np.any(offsets) or not np.isin(faces[:, 3], (0, 1)).all():
            super().draw_quad_mesh(gc, trans, *mesh)
            return
        self.check_gc(gc, (0.0, 0.0, 0.0, 1.0))
        grid = trans.transform(np.asarray(grid).reshape(-1, 2)).reshape(grid.shape)
        corners = np.dstack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]]).reshape(-1, 8)
        cell = b"%.4f %.4f %.4f rg %.4f %.4f %.4f RG %.4f %.4f m" + b" %.4f %.4f l" * 3
        rows = np.hstack([faces[:, :3], faces[:, :3], corners])[faces[:, 3] > 0]
        self._repeat(cell + (b" b\n" if is_edged else b" f\n"), rows)

    def _repeat(self, pattern: bytes, rows: np.ndarray) -> None:
        self.file.write(b"q\n" + (pattern * len(rows)) % tuple(rows.ravel().tolist()) + b"Q\n")
