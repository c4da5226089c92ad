"""Spares matplotlib from measuring the same ticks, texts and formulas again and again.

To lay a figure out and draw it twice, matplotlib places each tick 14 times, and each renderer parses every
symbol afresh. That is half the time of a report. It has no public way to keep such results, so this wraps
a few private methods, on the objects of one figure alone. No pixel depends on it, which a test checks.
Private methods change between releases, so with any matplotlib but the one tested, none of this is done.
"""

import os
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import matplotlib
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from matplotlib.text import Text

from uqpipe._report.style import DPI

IS_TESTED = matplotlib.__version_info__[:2] == (3, 11)
_MOST_KEPT = 4096
_layouts: dict[tuple[Any, ...], Any] = {}


def measure_once(figure: Figure) -> None:
    """For a finished figure within `figure_style`, which is then to be saved and thrown away."""
    if not IS_TESTED:
        return
    if len(_layouts) > _MOST_KEPT:
        _layouts.clear()
    texts = list(figure.texts)
    for legend in filter(None, [*figure.legends, *(axes.get_legend() for axes in figure.axes)]):
        texts += legend.get_texts()
    for axes in figure.axes:
        for axis in (axes.xaxis, axes.yaxis):
            texts.append(axis.label)
            _wrap(axis, "_update_ticks", _ticks)
            for name in ("_update_ticks", "_update_label_position", "_get_ticklabel_bboxes"):
                _wrap(axis, name, partial(_until_moved, axis, {}))
    for text in texts:
        _wrap(text, "_get_layout", partial(_layout, text))


def _wrap(owner: object, name: str, wrapper: Callable[..., Any]) -> None:
    setattr(owner, name, partial(wrapper, getattr(owner, name)))


def _until_moved(axis: Axis, kept: dict[Hashable, Any], method: Any, *args: Any, **kwargs: Any) -> Any:
    place = (axis.axes.bbox.get_points().tobytes(), *axis.get_view_interval())
    if place not in kept:
        kept.clear()
        kept[place] = method(*args, **kwargs)
    return kept[place]


def _ticks(method: Any) -> Any:
    ticks = method()
    for label in (label for tick in ticks for label in (tick.label1, tick.label2)):
        if "_get_layout" not in vars(label):
            _wrap(label, "_get_layout", partial(_layout, label))
    return ticks


def _layout(text: Text, method: Any, renderer: Any) -> Any:
    """The size of a text and the places of its lines, which are the same wherever it stands."""
    look = (
        text.get_rotation(),
        text.get_rotation_mode(),
        text.get_horizontalalignment(),
        text.get_verticalalignment(),
    )
    key = (text.get_text(), hash(text.get_fontproperties()), *look, type(renderer))
    if key not in _layouts:
        _layouts[key] = method(renderer)
    return _layouts[key]


def share_formulas(renderer: Any) -> None:
    """Give a renderer the formulas that have been typeset for any other, at any resolution."""
    for owner in (renderer, getattr(renderer, "_text2path", None)):
        if IS_TESTED and owner and hasattr(owner, "mathtext_parser"):
            owner.mathtext_parser = _Formulas()


class _Formulas:
    def parse(self, text: str, dpi: float, font: FontProperties, **_: Any) -> Any:
        formula, k = _typeset(text, font.copy()), dpi / DPI
        glyphs = [(*glyph[:-2], k * glyph[-2], k * glyph[-1]) for glyph in formula.glyphs]
        rules = [tuple(k * length for length in rule) for rule in formula.rects]
        return type(formula)(k * formula.width, k * formula.height, k * formula.depth, glyphs, rules)


@lru_cache(_MOST_KEPT)
def _typeset(text: str, font: FontProperties) -> Any:
    return MathTextParser("path").parse(text, DPI, font)


# A formula holds its fonts' open files, which two processes cannot read at once.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_typeset.cache_clear)
