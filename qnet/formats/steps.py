"""Reading a class's `steps`, or the `visits` that stand for a simple list of them."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, get_args

from qnet.common.errors import InputError, listing, quote, suggestion
from qnet.common.fields import Field, parse_switch, parse_text
from qnet.common.units import parse_number
from qnet.formats.law_reader import LawReader
from qnet.formats.routing import CLOSED_SLACK, parse_probability
from qnet.formats.slowdowns import parse_cpu_share
from qnet.formats.stations import by_station
from qnet.model import Step
from qnet.model.steps import DEEPEST, Kind

MOST_STEPS, MOST_BRANCHES = 10_000, 1000  # in a model, and in one parallel step
MOST_REPEATS = 1e6  # of a step for one job, with those of the steps around it
_KINDS = get_args(Kind)
_STEP_KEYS = (*_KINDS, "service", "cpu_share", "calls", "times", "async", "name")
_EXAMPLE = "{at: db, service: 30ms}"


class StepReader:
    """A reader of all of one model's steps, which holds them to the limits on their number, depth and repeats."""

    def __init__(self, positions: Mapping[str, int], laws: LawReader) -> None:
        self.positions = positions
        self.laws = laws
        self.count = 0  # of the steps read so far

    def visits(self, field: Field) -> tuple[Step, ...]:
        """Read `visits` as steps that go to one station after another, each as often as it says."""
        counts = {
            name: entry.read(_parse_times) for name, entry in by_station(field, self.positions, "{db: 2.5}").items()
        }
        if not any(counts.values()):
            raise field.error("no station is visited. Give one a count, as in {db: 2.5}.")
        return tuple(Step("at", self.positions[name], times=count) for name, count in counts.items() if count)

    def steps(self, field: Field, depth: int = 1, repeats: float = 1, are_options: bool = False) -> tuple[Step, ...]:
        """Read a list of steps, at this `depth` and within steps that one job makes `repeats` times.

        A list within it is a step too. The options of a `one_of` each have a chance.
        """
        if depth > DEEPEST:
            raise field.error(f"steps are nested more than {DEEPEST} deep, the limit. Flatten the deepest calls.")
        if not isinstance(field.value, list | tuple) or not field.value:
            raise field.error(f"expected a list of steps, such as [{_EXAMPLE}].")
        return tuple(self._step(item, depth, repeats, are_options) for item in field.items())

    def _step(self, field: Field, depth: int, repeats: float, is_option: bool) -> Step:
        """Read one step, with how often it is made, whether the job waits for it, and its name."""
        self.count += 1
        if self.count > MOST_STEPS:
            raise field.error(f"a model may have {MOST_STEPS:,} steps. Use times for those that repeat.")
        if isinstance(field.value, list | tuple) and not is_option:
            return Step("steps", parts=self.steps(field, depth + 1, repeats))
        if is_option:
            found = field.keyed((*_STEP_KEYS, "chance"), ["chance"], "{chance: 0.1, at: db}")
        else:
            found = field.keyed(_STEP_KEYS, (), _EXAMPLE)
        kinds = [kind for kind in _KINDS if kind in found]
        if len(kinds) != 1:
            raise field.error(f"a step has exactly one of {listing(_KINDS)}; this has {listing(kinds) or 'none'}.")
        if kinds != ["at"] and (stray := found.keys() & {"service", "cpu_share", "calls"}):
            raise found[min(stray)].error("only a visit has this key. Name its station with at.")
        times = found["times"].read(_parse_times) if "times" in found else 1.0
        repeats *= max(times, 1)
        if repeats > MOST_REPEATS:
            raise field.error(f"one job would make this step over {MOST_REPEATS:,.0f} times, the limit. Lower times.")
        return replace(
            self._content(kinds[0], found, depth + 1, repeats),
            times=times,
            chance=found["chance"].read(parse_probability) if is_option else 1.0,
            detached="async" in found and found["async"].read(parse_switch),
            name=found["name"].read(parse_text) if "name" in found else None,
        )

    def _content(self, kind: Kind, found: Mapping[str, Field], depth: int, repeats: float) -> Step:
        """Read what a step of this kind does. The chances of a `one_of` are scaled to sum to exactly 1."""
        entry = found[kind]
        if kind == "delay":
            return Step(kind, law=self.laws.law(entry))
        if kind == "at":
            if (name := entry.read(parse_text).strip()) not in self.positions:
                raise entry.error(
                    f"there is no station {quote(name)}; add it under stations. {suggestion(name, self.positions)}"
                )
            has_calls = "calls" in found and found["calls"].value
            calls = self.steps(found["calls"], depth, repeats) if has_calls else ()
            service = self.laws.law(found["service"]) if "service" in found else None
            cpu_share = found["cpu_share"].read(parse_cpu_share) if "cpu_share" in found else None
            return Step(kind, self.positions[name], service, calls, cpu_share=cpu_share)
        parts = self.steps(entry, depth, repeats, kind == "one_of")
        if kind == "parallel" and len(parts) > MOST_BRANCHES:
            raise entry.error(f"there are {len(parts):,} branches, and the limit is {MOST_BRANCHES:,}. Merge some.")
        if kind == "one_of":
            total = math.fsum(part.chance for part in parts)
            if abs(total - 1) > CLOSED_SLACK:
                raise entry.error(
                    f"the chances sum to {total:.10g}. Make them sum to 1. For an optional step, use times."
                )
            parts = tuple(replace(part, chance=part.chance / total) for part in parts)
        return Step(kind, parts=parts)


def _parse_times(value: Any) -> float:
    """Read how many times a step is made, on average."""
    if not 0 <= (times := parse_number(value)) <= MOST_REPEATS:
        raise InputError(f"{quote(value)} is not from 0 to {MOST_REPEATS:,.0f}. Give a mean count, such as 2.5.")
    return times
