"""Reading the columns that all kinds of totals have: times, rates and busy shares."""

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
_FEW_PER_CENT = 10  # a column that stays below this may count busy cores, and not per cent
_BUSY_WORDS = {"util", "utilization", "utilisation", "busy", "usage", "pct", "percent", "seconds", "total", "idle"}
_PER = {"min": r"(?:/|\bper[ _]?)\s*min|\b[rtq]pm\b", "h": r"(?:/|\bper[ _]?)\s*h(?:ou)?r?\b|\b[rtq]ph\b"}
_PER["s"] = r"(?:/|\bper[ _]?)\s*s(?:ec(?:ond)?)?\b|\b[rtq]ps\b"


def refuse_others(table: Table, given: Given, kind: str, taken: set[str]) -> None:
    """Refuse any keyword that the user gave but that this kind of table does not take."""
    if others := [key for key in given if key not in taken]:
        raise InputError(f"{table.place}: this was read as {kind}, to which `{others[0]}` does not apply. Drop it.")


def time_column(table: Table, given: str | int | None = None) -> Column | None:
    """Return the column that the user gave, or else the first that holds points in time, or None."""
    if given is not None:
        return table.find(given)
    return next(((j,) for j, kind in enumerate(column_kinds(table)) if kind == "time"), None)


def seconds(sheet: Sheet, column: Column) -> Floats:
    """Return a column of points in time as seconds, with nan for a blank."""
    converter = time_converter(sheet.table, [column], sheet.options)
    ticks, filled = convert(sheet.table, sheet.batch, column, converter)
    tick = SECONDS[sheet.table.unit(column) or "s"] if converter.kind == "number" else 1e-9
    return np.where(filled, ticks * tick, np.nan)


def per(table: Table, column: Column) -> str | None:
    """Return the unit of time that the header of a column of rates names, or None."""
    return per_unit(table.name(column))


def per_unit(text: str) -> str | None:
    """Return the unit of time in text such as 5/min or rps, or None."""
    text = text.lower().replace("_", " ")
    return next((unit for unit, pattern in _PER.items() if re.search(pattern, text)), None)


def busy_shares(sheet: Sheet, column: Column, servers: float = 1) -> Floats:
    """Return the busy share of all the `servers`, from a column of shares, per cents, busy cores or idle time."""
    values = sheet.numbers(column)
    label = sheet.table.label(column)
    named = words(sheet.table.name(column))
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
    """Return short names for columns of utilisation, such as "web cpu" for `web CPU %`, unless two would clash."""
    names = [table.name(column) for column in columns]
    short = [" ".join(word for word in words(name) if word not in _BUSY_WORDS) or name for name in names]
    return short if len(set(short)) == len(short) else names


def named_columns(table: Table, names: Any) -> list[Column]:
    """Return the columns that a user gave as a list, or as text with commas. A whole name may hold a comma too."""
    parts: list[Any] = []
    for name in one_or_many(names):
        parts += [name] if name in table.names else str(name).split(",")
    return list(dict.fromkeys(map(table.find, parts)))
