"""Pages that are one file each, and load nothing."""

from functools import cache
from pathlib import Path

import jinja2


def render(template: str | Path, **values: object) -> str:
    """Fill one of the templates beside this file, by name, or any other by its path. Values are escaped.

    A template that extends "base.html" is given a `title`, and fills the blocks `main`, `contents` (optional)
    and `style` (optional). A `<table class="sortable">` sorts by its cells' `data-sort`, or else their text;
    put it in a `<div class="scroll">`, and give the cells of numbers the class `number`.
    """
    if isinstance(template, Path):
        return _environment().from_string(template.read_text("utf-8")).render(values)
    return _environment().get_template(template).render(values)


@cache
def _environment() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
