"""matplotlib's DejaVu Sans, cut down so that it is quick to embed.

Every PDF embeds the part of a font that it uses, and finding that part among the 6,000 glyphs and the layout
tables of the whole font takes as long as all the rest of drawing.
"""

import atexit
import shutil
import tempfile
from functools import cache
from pathlib import Path

from fontTools import subset
from matplotlib import font_manager, get_data_path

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


@cache
def compact_family() -> str:
    """The name under which matplotlib finds these fonts, until the process ends."""
    whole, folder = Path(get_data_path(), "fonts", "ttf"), Path(tempfile.mkdtemp(prefix="uqpipe-fonts-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    options = subset.Options(legacy_kern=True, hinting=False, notdef_outline=True)
    options.drop_tables += ["GSUB", "GPOS", "GDEF", "MATH", "FFTM"]
    entries = [
        font_manager.FontEntry(str(whole / "DejaVuSans-Bold.ttf"), name=_FAMILY, weight=700, size="scalable")
    ]
    for name, style in (("DejaVuSans.ttf", "normal"), ("DejaVuSans-Oblique.ttf", "italic")):
        with subset.load_font(whole / name, options) as font:
            subsetter = subset.Subsetter(options)
            subsetter.populate(unicodes=[code for block in _BLOCKS for code in range(*block)])
            subsetter.subset(font)
            font.save(folder / name)
        entries.append(
            font_manager.FontEntry(str(folder / name), name=_FAMILY, style=style, weight=400, size="scalable")
        )
    font_manager.fontManager.ttflist += entries
    return _FAMILY
