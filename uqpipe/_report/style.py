"""The look of every figure, and the names of its files."""

import atexit
import hashlib
import re
import shutil
import tempfile
import threading
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from uqpipe._files import DEVICE

# Seaborn's "colorblind" palette: blue, orange, green, vermilion, purple, brown, pink, grey, yellow, sky.
PALETTE = (
    *("#0173b2", "#de8f05", "#029e73", "#d55e00", "#cc78bc"),
    *("#ca9161", "#fbafe4", "#949494", "#ece133", "#56b4e9"),
)
INK, GREY = "#262626", "#6b6b6b"
# In inches: the text width of a two-column journal page.
WIDTH = 7.0
DPI = 300
FIGURES = "figures"

# DejaVu Sans comes with matplotlib. The others, where installed, supply the scripts that it lacks.
_SPARE_FONTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Arial Unicode MS")
_LONGEST_NAME = 60
# matplotlib's settings belong to the whole process.
_drawing = threading.RLock()


@contextmanager
def figure_style(*, portable: bool = False) -> Iterator[None]:
    """Make figures inside this, as `matplotlib.figure.Figure`. They get constrained layout by default.

    A `portable` figure can be drawn anywhere. Any other is for `files_of`, which writes it faster.
    """
    from matplotlib import style

    with (
        _drawing,
        style.context(["default", _settings(), {} if portable else _quick_fonts()]),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


@cache
def _settings() -> dict[str, Any]:
    import seaborn
    from matplotlib import font_manager, rcsetup

    installed = {font.name for font in font_manager.fontManager.ttflist}
    return {
        **seaborn.axes_style("ticks"),
        **seaborn.plotting_context("paper"),
        **dict.fromkeys(["font.size", "axes.labelsize", "axes.titlesize", "legend.title_fontsize"], 9),
        **dict.fromkeys(["xtick.labelsize", "ytick.labelsize", "legend.fontsize"], 8),
        **dict.fromkeys(["figure.titlesize", "figure.labelsize"], 9),
        **dict.fromkeys(["xtick.major.size", "ytick.major.size"], 3),
        **dict.fromkeys(["axes.linewidth", "xtick.major.width", "ytick.major.width"], 0.7),
        **dict.fromkeys(["axes.spines.top", "axes.spines.right", "legend.frameon"], False),
        "font.family": ["DejaVu Sans", *(name for name in _SPARE_FONTS if name in installed)],
        "axes.prop_cycle": rcsetup.cycler(color=PALETTE),
        "axes.formatter.limits": (-4, 5),
        "figure.constrained_layout.use": True,
        "grid.color": "#e6e6e6",
        "grid.linewidth": 0.6,
        # Journals refuse the Type 3 fonts that are the default.
        "pdf.fonttype": 42,
    }


def _quick_fonts() -> dict[str, Any]:
    family = _compact_family()
    return {
        "font.family": [family, *_settings()["font.family"]],
        "mathtext.fontset": "custom",
        "mathtext.fallback": "stixsans",
        **dict.fromkeys(["mathtext.rm", "mathtext.sf", "mathtext.tt"], family),
        **dict.fromkeys(["mathtext.it", "mathtext.cal"], f"{family}:italic"),
        **dict.fromkeys(["mathtext.bf", "mathtext.bfit"], f"{family}:bold"),
    }


def file_stem(name: str, taken: Collection[str] = ()) -> str:
    """`name`, if every system and LaTeX can take it beside those in `taken`; else part of it and a hash."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", name)[:_LONGEST_NAME].lstrip("-")
    clashes = any(other != safe and other.lower() == safe.lower() for other in taken)
    if safe and safe == name and not clashes and not DEVICE.fullmatch(safe):
        return safe
    return f"{safe or '_'}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


_FAMILY = "uqpipe DejaVu Sans"
# Latin, Greek, Cyrillic, punctuation, raised and lowered digits, arrows and the usual signs of mathematics.
_BLOCKS = (
    (0x20, 0x180),
    (0x391, 0x3D7),
    (0x400, 0x460),
    (0x2000, 0x20A0),
    (0x2190, 0x2195),
    (0x2200, 0x2270),
)
# Only the letters of symbols are slanted.
_SLANTED = ((0x20, 0x7F), (0x391, 0x3D7))


@cache
def _compact_family() -> str:
    """The name of matplotlib's DejaVu Sans, cut down so that it is quick to embed, until the process ends.

    Every PDF embeds the part of a font that it uses, and finding that part among the 6,000 glyphs and the
    layout tables of the whole font takes as long as all the rest of drawing.
    """
    from fontTools import subset
    from matplotlib import font_manager, get_data_path

    whole, folder = Path(get_data_path(), "fonts", "ttf"), Path(tempfile.mkdtemp(prefix="uqpipe-fonts-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    options = subset.Options(legacy_kern=True, hinting=False, notdef_outline=True, glyph_names=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    entries = [
        font_manager.FontEntry(str(whole / "DejaVuSans-Bold.ttf"), name=_FAMILY, weight=700, size="scalable")
    ]
    faces = (("DejaVuSans.ttf", "normal", _BLOCKS), ("DejaVuSans-Oblique.ttf", "italic", _SLANTED))
    for name, style, blocks in faces:
        with subset.load_font(whole / name, options) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(unicodes=[code for block in blocks for code in range(*block)])
            subsetter.subset(font)
            font.save(folder / name)
        entries.append(
            font_manager.FontEntry(str(folder / name), name=_FAMILY, style=style, weight=400, size="scalable")
        )
    font_manager.fontManager.ttflist += entries
    return _FAMILY
