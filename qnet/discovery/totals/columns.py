"""What the readers of totals share: the columns that a user named, times, rates and busy shares."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from qnet.common.errors import InputError
from qnet.common.fields import one_or_many
from qnet.common.units import SECONDS
from qnet.fitting.reading.cells.durations import words
from qnet.fitting.reading.columns.conversion import convert, time_converter
from qnet.fitting.reading.columns.default_column import column_kinds
from qnet.fitting.reading.summaries.sheet import Sheet
from qnet.fitting.reading.table import Column, Table
from qnet.fitting.samples import Floats

Given = Mapping[str, Any]  # by keyword, only what the user gave
BUSY = r".*\b(?:cpu|util|utili[sz]ation|busy|usage|pct|percent)\b.*"
FULL = 1.1  # a measured share can be a little over 1
_FEW_PER_CENT = 10
_BUSY_WORDS = {"util", "utilization", "utilisation", "busy", "usage", "pct", "percent", "seconds", "total", "idle"}
_PER = {"min": r"(?:/|\bper[ _]?)\s*min|\b[rtq]pm\b", "h": r"(?:/|\bper[ _]?)\s*h(?:ou)?r?\b|\b[rtq]ph\b"}
_PER["s"] = r"(?:/|\bper[ _]?)\s*s(?:ec(?:ond)?)?\b|\b[rtq]ps\b"


def refuse_others(table: Table, given: Given, kind: str, taken: set[str]) -> None:
    """Nothing that a user asks for is passed over in silence."""
    if others := [key for key in given if key not in taken]:
        raise InputError(f"{table.place}: this was read as {kind}, to which `{others[0]}` does not apply. Drop it.")


def time_column(table: Table, given: str | int | None = None) -> Column | None:
    """The first with points in time."""
    if given is not None:
        return table.find(given)
    return next(((j,) for j, kind in enumerate(column_kinds(table)) if kind == "time"), None)


def seconds(sheet: Sheet, column: Column) -> Floats:
    """Points in time."""
    converter = time_converter(sheet.table, [column], sheet.options)
    ticks, filled = convert(sheet.table, sheet.batch, column, converter)
    tick = SECONDS[sheet.table.unit(column) or "s"] if converter.kind == "number" else 1e-9
    return np.where(filled, ticks * tick, np.nan)


def per(table: Table, column: Column) -> str | None:
    """The unit of time that a rate's header names."""
    return per_unit(table.name(column))


def per_unit(text: str) -> str | None:
    """The unit of time in text such as 5/min or rps."""
    text = text.lower().replace("_", " ")
    return next((unit for unit, pattern in _PER.items() if re.search(pattern, text)), None)


def busy_shares(sheet: Sheet, column: Column, servers: float = 1) -> Floats:
    """Of all the servers, from shares, per cents, a number of busy cores, or the share that is idle."""
    values, label, named = sheet.numbers(column), sheet.table.label(column), words(sheet.table.name(column))
    most = np.nanmax(values, initial=0)
    if not sheet.is_percent(column) and "cores" in named:
        shares = values / servers
    elif sheet.is_percent(column) or most > FULL:
        if not sheet.is_percent(column) and most < _FEW_PER_CENT:
            message = "was read in per cent. If it counts busy cores, end its name in cores, and give `servers`."
            sheet.selection.warn("unit-assumed", f"{label} {message}")
        shares = values / 100
        if FULL < most / 100 <= FULL * servers:
            sheet.selection.warn("unit-assumed", f"{label} goes over 100%, so 100% was read as one busy server.")
            shares = shares / servers
    else:
        shares = values
    sheet.refuse(
        shares > FULL,
        column,
        "is more than wholly busy. Give the share of all its servers, and their number with `servers`.",
    )
    if "idle" in named:
        sheet.selection.warn("columns-guessed", f"{label} was read as idle time, and the rest as busy.")
        return np.maximum(1 - shares, 0)
    return shares


def resource_names(table: Table, columns: list[Column]) -> list[str]:
    """`web CPU %` is web cpu, unless that makes two the same."""
    short = [" ".join(w for w in words(table.name(c)) if w not in _BUSY_WORDS) or table.name(c) for c in columns]
    return short if len(set(short)) == len(short) else list(map(table.name, columns))


def named_columns(table: Table, names: Any) -> list[Column]:
    """From a list, or from text with commas."""
    parts = (part for name in one_or_many(names) for part in ([name] if name in table.names else str(name).split(",")))
    return list(dict.fromkeys(map(table.find, parts)))
