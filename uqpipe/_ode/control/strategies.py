"""Which controls each strategy sets free, from the user's words."""

from collections.abc import Iterable, Sequence
from itertools import combinations

from uqpipe import _limits
from uqpipe._errors import InputError, did_you_mean, first_few
from uqpipe._inputs.arguments import names_in
from uqpipe._ode.language.definition import Definition

NONE, ALL = "none", "all"
_MOST_SPELT_OUT = 6


class Strategies:
    """A strategy is a tuple of controls, in the order of the file."""

    def __init__(self, definition: Definition) -> None:
        self.controls = tuple(definition.bounds)
        elements = definition.scope.lines.indices.elements
        self._families: dict[str, list[str]] = {}
        for name in self.controls:
            self._families.setdefault(elements[name].family if name in elements else name, []).append(name)
        if odd := {NONE, ALL}.intersection(self._families):
            problem = f'has a control called "{odd.pop()}", which is a word of --strategies'
            raise definition.source.error(("control", "bounds"), problem, "Rename it.")

    def chosen(self, asked: str | Iterable[str] | None) -> dict[str, tuple[str, ...]]:
        """By name. `none` is always the first, since the others are measured from it."""
        texts = names_in(asked)
        if texts is not None and not (texts and all(isinstance(text, str) for text in texts)):
            raise InputError(f"strategies is {asked!r:.60}. Give {self._forms}.")
        found = [self.controls] if texts is None else [x for text in texts for x in self._meant(text)]
        if len(found := list(dict.fromkeys([(), *found]))) > _limits.STRATEGIES:
            raise InputError(f"There are more than {_limits.STRATEGIES} strategies. Name fewer.")
        return {self.name(each): each for each in found}

    def name(self, strategy: Sequence[str]) -> str:
        """Among many controls, a family that is all there goes by its own name."""
        parts = []
        for family, members in self._families.items():
            free = [name for name in members if name in strategy]
            parts += [family] if free == members and len(self.controls) > _MOST_SPELT_OUT else free
        return "+".join(parts) or NONE

    def read(self, text: str) -> tuple[str, ...]:
        free: set[str] = set()
        for part in () if text.strip() == NONE else map(str.strip, text.split("+")):
            name = part.replace("[", "_").removesuffix("]")
            if name not in (*self.controls, *self._families):
                hint = did_you_mean(part, [*self.controls, NONE, ALL])
                raise InputError(
                    f'The strategy "{text[:60]}" names "{part[:40]}", which is not a control. '
                    f"The controls are {first_few(self.controls, 20)}. Give {self._forms}.{hint}"
                )
            free.update(self._families.get(name, [name]))
        return tuple(name for name in self.controls if name in free)

    @property
    def _forms(self) -> str:
        return f"{ALL}, or strategies with commas between them, such as {'+'.join(self.controls[:2])}"

    def _meant(self, text: str) -> list[tuple[str, ...]]:
        if text.strip() != ALL:
            return [self.read(text)]
        units = self.controls if len(self.controls) <= _MOST_SPELT_OUT else tuple(self._families)
        if len(units) > _MOST_SPELT_OUT:
            raise InputError(
                f"{len(units)} controls make more than {_limits.STRATEGIES} strategies. "
                f"Name those to compare, as in --strategies {units[0]},{'+'.join(units[:2])}."
            )
        sizes = range(1, len(units) + 1)
        return [self.read("+".join(each)) for size in sizes for each in combinations(units, size)]
