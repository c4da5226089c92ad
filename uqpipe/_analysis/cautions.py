"""Warnings, gathered so that each kind is said once, however many outputs and times it concerns."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from uqpipe._evaluation.contracts import Output

_MOST_NAMED = 6


@dataclass(frozen=True)
class Caution:
    """A sentence with `{}` where its subjects go, and one subject. Users' text belongs in the subject."""

    sentence: str
    subject: str
    detail: str = ""


def about(sentence: str, output: Output, where: np.ndarray) -> list[Caution]:
    """A caution on the output if `where`, which has a flag for each of its times, holds any."""
    if not where.any():
        return []
    return [Caution(sentence, output.name, "" if where.all() else f"at {where.sum()} of {where.size} times")]


def sentences(cautions: Iterable[Caution]) -> list[str]:
    subjects: dict[str, dict[str, str]] = {}
    for caution in cautions:
        named = f"{caution.subject} ({caution.detail})" if caution.detail else caution.subject
        subjects.setdefault(caution.sentence, {}).setdefault(caution.subject, named)
    return [sentence.format(listed(list(names.values()))) for sentence, names in subjects.items()]


def listed(names: Sequence[str]) -> str:
    """The names as in a sentence, cut short if there are many."""
    if len(names) > _MOST_NAMED + 1:
        names = [*names[:_MOST_NAMED], f"{len(names) - _MOST_NAMED} more"]
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]
