"""A job's matrix: every combination of some settings, each with a name fit for a folder."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from pathlib import PurePosixPath
from typing import Any

from uqpipe._batch.schema import FILES, KINDS, Settings
from uqpipe._files import digest
from uqpipe._toml import Place, Problems

_MOST_COMBINATIONS = 1000
_LONGEST_LABEL = 40


def combinations(
    matrix: Mapping[str, Any], place: Place, problems: Problems
) -> list[tuple[list[str], dict[str, Any]]]:
    """The labels and the settings of each combination. There is one for an empty matrix."""
    axes = []
    for at, values in _axes(matrix):
        if not isinstance(values, list) or not values:
            problems.add((*place, *at), "should be a list of one or more values", "Write seed = [0, 1, 2].")
            return []
        choices = [{"set": {at[1]: value}} if len(at) > 1 else {at[0]: value} for value in values]
        checked = [problems.checked(Settings, choice, place) for choice in choices]
        if None in checked:
            return []
        given = [choice.given for choice in checked if choice]
        if len(set(map(digest, given))) < len(given):
            problems.add((*place, *at), "has the same value twice", "Keep one.")
            return []
        axes.append(list(zip(_labels(given), given, strict=True)))
    if (count := math.prod(map(len, axes))) > _MOST_COMBINATIONS:
        problems.add(place, f"makes {count:,} jobs", f"The most is {_MOST_COMBINATIONS:,}.")
        return []
    return [
        ([label for label, _ in chosen], merged(*(settings for _, settings in chosen)))
        for chosen in itertools.product(*axes)
    ]


def merged(*layers: Mapping[str, Any]) -> dict[str, Any]:
    """Later settings replace earlier ones, except that the values of `set` add up."""
    settings = {key: value for layer in layers for key, value in layer.items()}
    values = {name: value for layer in layers for name, value in layer.get("set", {}).items()}
    return settings | ({"set": values} if values else {})


def _axes(matrix: Mapping[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, values in matrix.items():
        if key == "set" and isinstance(values, dict):
            yield from (((key, name), each) for name, each in values.items())
        else:
            yield (key,), values


def _labels(choices: list[dict[str, Any]]) -> list[str]:
    """A label comes from its value and not its position, so a new value renames no other job's folder."""
    short = [re.sub(r"[^\w.]+", "-", _text(choice)).strip(".-") or "none" for choice in choices]
    folded = [label.casefold() for label in short]
    return [
        label
        if folded.count(label.casefold()) == 1 and len(label) <= _LONGEST_LABEL
        else f"{label[:_LONGEST_LABEL]}-{digest(choice)[:6]}"
        for label, choice in zip(short, choices, strict=True)
    ]


def _text(choice: Mapping[str, Any]) -> str:
    ((key, value),) = choice.items()
    if isinstance(value, dict):
        return "-".join(f"{name}_{each}" for name, each in value.items())
    if not isinstance(value, str | list):
        return f"{key}_{value}".lower()
    texts = [value] if isinstance(value, str) else value
    if key == "depends" or KINDS.get(key) in FILES:
        texts = [PurePosixPath(text.replace("\\", "/").replace(".py:", "-")).stem for text in texts]
    return "-".join(texts)
