"""The reduced model as a model file: the author's own text, with each fast state now a definition."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from uqpipe import _limits
from uqpipe._errors import InputError, listed
from uqpipe._expressions.graph import Node, substitute, symbol, total
from uqpipe._expressions.numeric import Formula, Values
from uqpipe._ode.language.definition import Definition, read_definition
from uqpipe._ode.language.outputs import RT
from uqpipe._ode.language.schema import copy_names, named_files
from uqpipe._ode.language.scope import CONSTANTS
from uqpipe._ode.language.system import undelayed
from uqpipe._ode.language.trial_rows import plausible_states
from uqpipe._ode.reduction.elimination import QuasiSteady
from uqpipe._ode.reduction.infections import passed_on
from uqpipe._ode.reduction.spelling import Speller, Unwritable
from uqpipe._ode.reduction.toml_text import toml_text
from uqpipe._toml import Place, Source

MODEL, TABLE = "reduced.toml", "reduced.csv"
# In the order in which they are written.
_CARRIED = (
    *("title", "description", "reference", "caveat", "ranges", "index", "data", "define", "equations"),
    *("initial", "events", "time", "r0", "outputs", "scenarios", "control"),
)
_TRIAL_POINTS = 16


@dataclass(frozen=True, eq=False)
class ReducedFile:
    """`definition` is read from its text. `formulas` are its new lines under [define]."""

    definition: Definition
    formulas: Mapping[str, str]
    notices: Sequence[str]


def reduced_file(full: Definition, name: str, steady: QuasiSteady, baseline: Values) -> ReducedFile:
    """The text is read back and compared with what was solved. A plainer one follows if it differs."""
    for is_plain in (False, True):
        with suppress(InputError, Unwritable):
            writer = _Writer(full, name, steady, is_plain=is_plain)
            if _agrees(full, writer.read(), steady, baseline):
                return writer.finished()
    state = next(each.value for each in steady.formulas if each in full.system.rates)
    raise full.source.error(
        full.scope.equations[state].place,
        "has a quasi-steady state that a model file cannot hold, since its formulas are too long or "
        "have no spelling",
        "Name fewer states as fast, or give the parts of their rates names under [define].",
    )


def _agrees(full: Definition, reduced: Definition, steady: QuasiSteady, baseline: Values) -> bool:
    fast = [state for state in steady.formulas if state in full.system.rates]
    written = {state: reduced.defined[state.value] for state in fast}
    slow = substitute([full.system.rates[state] for state in reduced.system.rates], written)
    values = {node: np.repeat(column, _TRIAL_POINTS) for node, column in baseline.items()}
    values |= plausible_states(full.system, values, _TRIAL_POINTS)
    if not set(reduced.uses) <= set(full.uses):
        return False
    meant, found = (
        Formula(undelayed(nodes)).table(values, _TRIAL_POINTS)
        for nodes in ([*steady.written_out(fast), *slow], [*written.values(), *reduced.system.rates.values()])
    )
    known = np.isfinite(meant)
    slack = 1e-9 * np.abs(meant, where=known, out=np.zeros_like(meant)).max(axis=0)
    return bool(np.isclose(found, meant, rtol=1e-6, atol=slack)[known].all())


class _Writer:
    def __init__(self, full: Definition, name: str, steady: QuasiSteady, *, is_plain: bool) -> None:
        self._full, self._own, system = full, full.source.parse(), full.system
        self._fast = [state for state in system.rates if state in steady.formulas]
        self._slow = [state.value for state in system.rates if state not in steady.formulas]
        self._speller = Speller(full, None if is_plain else self._fast)
        self._copies = copy_names(named_files(full.file.data))
        self._notices: list[str] = []
        self._formulas = self._steady_lines(steady)
        names, title = listed([state.value for state in self._fast]), full.file.title or name
        kept = ("reference", "caveat", "index", "events")
        self._content: dict[str, Any] = {key: self._own[key] for key in kept if key in self._own} | {
            "title": f"{title}, reduced",
            "description": f"The model {name}, with {names} at the quasi-steady state.",
            "data": {key: self._moved(entry) for key, entry in self._own.get("data", {}).items()},
            "define": self._own.get("define", {}) | self._formulas | (self._axes() if is_plain else {}),
            "equations": self._for_slow(("equations",), system.rates),
            "initial": self._for_slow(("initial",), system.initial),
            # The table is written as it was understood, and so in the model's unit of time.
            "time": {key: value for key, value in self._own["time"].items() if key != "convert"},
        }

    def read(self, **sections: Any) -> Definition:
        content = self._content | sections
        content["define"] = self._speller.parts | content["define"]
        text = toml_text({key: content[key] for key in _CARRIED if key in content})
        if len(text.encode()) > _limits.MODEL_FILE_BYTES:
            raise Unwritable
        files = dict(self._full.source.attached)
        attached = tuple((copy, files[named]) for named, copy in self._copies.items())
        return read_definition(Source(text, MODEL, attached))

    def finished(self) -> ReducedFile:
        formulas = self._speller.parts | self._formulas
        self._add_r0()
        self._add_outputs()
        self._add_scenarios()
        self._add_control()
        if self._own.get("published"):
            self._notices.append(
                f"{MODEL} has no [[published]] claims, since those are about the full model."
            )
        for key in self._own.keys() - {*_CARRIED, "published", "columns"}:
            self._notices.append(f"{MODEL} leaves out [{key}], which is about the full model.")
        # Only a constant such as pi can be a parameter and have no row, and then the table may be empty.
        has_table = not set(self.read().parameters) <= {*CONSTANTS, RT}
        return ReducedFile(
            self.read(**{"ranges": TABLE} if has_table else {}), formulas, sorted(self._notices)
        )

    def _steady_lines(self, steady: QuasiSteady) -> dict[str, str]:
        names = {node: name for name, node in self._full.defined.items()}
        totals = {
            key: symbol(self._speller.unused(f"{names.get(total(members), 'total')}_steady"))
            for key, members in steady.totals.items()
        }
        order = [*totals, *self._fast]
        formulas = substitute([steady.formulas[each] for each in order], totals)
        return self._speller.lines({totals.get(x, x).value: y for x, y in zip(order, formulas, strict=True)})

    def _axes(self) -> dict[str, str]:
        """A sum over a family needs a line that gives it an index, which its equation may have been."""
        keys = dict.fromkeys(
            str(line.place[-1]) for line in self._full.scope.equations.values() if line.bound
        )
        return {self._speller.unused("each") + key[key.index("[") :]: key for key in keys}

    def _moved(self, entry: Any) -> Any:
        if isinstance(entry, dict) and "file" in entry:
            return entry | {"file": self._copies[entry["file"]]}
        return self._copies[entry] if isinstance(entry, str) else entry

    def _kept(
        self, place: Place, entries: Mapping[str, Any], known: Collection[str], wanted: Collection[str]
    ) -> tuple[dict[str, Any], list[str]]:
        """The lines that give only `wanted` names, and those names that came from any other line."""
        lines = self._full.scope.lines
        kept = {
            key: text
            for key, text in entries.items()
            if all(name in wanted for name in lines.assigned(place, {key: ""}, known))
        }
        given = lines.assigned(place, dict.fromkeys(entries, ""), known)
        return kept, [name for name, line in given.items() if name in wanted and line.place[-1] not in kept]

    def _for_slow(self, place: Place, values: Mapping[Node, Node]) -> dict[str, Any]:
        kept, others = self._kept(place, self._own[str(place[0])], self._full.states, self._slow)
        return kept | self._speller.lines({name: values[symbol(name)] for name in others})

    def _add_r0(self) -> None:
        full, own = self._full, self._own.get("r0")
        if not own or not full.next_generation:
            return
        every = [state.value for state in full.system.infected]
        infected, changed = [name for name in every if name in self._slow], passed_on(full, self._fast)
        if not infected:
            self._notices.append(f"{MODEL} has no [r0], since every infected state is fast.")
            return
        keys, others = self._kept(("r0", "infected"), dict.fromkeys(own["infected"]), every, infected)
        section = own | {"infected": [*keys, *map(self._speller.written, others)]}
        same = [name for name in infected if name not in changed]
        new, others = self._kept(("r0", "new_infections"), own["new_infections"], every, same)
        changed |= {name: full.next_generation.arrivals[every.index(name)] for name in others}
        healthy = [name for name in full.states if name not in every]
        free, others = self._kept(
            ("r0", "disease_free"), section.pop("disease_free", {}), healthy, self._slow
        )
        try:
            section["new_infections"] = new | self._speller.lines(changed)
            free |= self._speller.lines({name: full.next_generation.fixed[symbol(name)] for name in others})
            section |= {"disease_free": free} if free else {}
            self.read(r0=section)
        except (InputError, Unwritable) as error:
            why = str(error).partition("\n")[0].partition(": ")[2] or "its new infections cannot be written."
            self._notices.append(f"{MODEL} has no [r0], since {why}")
        else:
            self._content["r0"] = section

    def _add_outputs(self) -> None:
        """One that needs what is gone, such as R0, would fail or would ask for it as a new parameter."""

        def is_sound(outputs: Mapping[str, Any]) -> bool:
            with suppress(InputError):
                return set(self.read(outputs=outputs).uses) <= set(self._full.uses)
            return False

        own, scope = self._own.get("outputs", {}), self._full.scope
        kept = own if is_sound(own) else {}
        if own and not kept:
            texts = {key: entry.expression for key, entry in self._full.file.outputs.items()}
            for key in scope.lines.in_order(
                "outputs", texts, {*scope.uses, *scope.defined, *scope.equations}
            ):
                kept |= {key: own[key]} if is_sound(kept | {key: own[key]}) else {}
            gone = listed([key for key in own if key not in kept])
            self._notices.append(f"{MODEL} leaves out of [outputs] what it cannot give: {gone}.")
        self._content["outputs"] = {key: entry for key, entry in own.items() if key in kept}

    def _add_control(self) -> None:
        """It cannot stay if a control has cancelled, or if it uses an output that is gone."""
        if own := self._own.get("control"):
            with suppress(InputError):
                if set(self.read(control=own).parameters) <= set(self._full.parameters):
                    self._content["control"] = own
                    return
            self._notices.append(f"{MODEL} leaves out [control], which uses something that it does not have.")

    def _add_scenarios(self) -> None:
        parameters, scenarios, idle = self.read().parameters, {}, []
        for title, changes in self._own.get("scenarios", {}).items():
            kept, others = self._kept(("scenarios", title), changes, self._full.parameters, parameters)
            kept |= self._speller.lines({name: self._full.scenarios[title][name] for name in others})
            if kept or not changes or title == "reference":
                scenarios[title] = kept
            else:
                idle.append(f'"{title}"')
        self._content["scenarios"] = scenarios
        if idle:
            self._notices.append(
                f"{MODEL} leaves out the scenarios that change nothing in it: {listed(idle)}."
            )
