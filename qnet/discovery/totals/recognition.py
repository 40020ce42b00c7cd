"""Telling whether a table's rows are plainly events, whatever its other columns are called."""

from contextlib import suppress

import numpy as np

from qnet.common.errors import InputError
from qnet.discovery.totals.columns import time_column
from qnet.fitting.reading.columns.conversion import convert, time_converter
from qnet.fitting.reading.summaries.sheet import column_named
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import Floats, TraceOptions

_OF_ONE_JOB = r"(?:case|trace|span|request|call|job|ticket|order|patient|customer) id|case|arrival(?: time)?|arrived"
_LENGTHS = r"duration|service(?: time)?|took"
_FEWEST_ROWS = 15  # to judge whether times are evenly spaced
_REGULAR = 0.6  # the share of steps between rows that must be the usual one, in a table of totals
_SHORTEST_SHARED = 300  # seconds; an interval this long may have a row for each of several queues


def are_events(table: Table, options: TraceOptions, by_minutes: bool = False) -> bool:
    """Return whether the rows are events: they have ids or arrivals, or come at uneven times.

    Totals come at even steps. With `by_minutes` they must also come on whole minutes, as a report's rows do.
    """
    if column_named(table, _OF_ONE_JOB):
        return True
    times, are_numbers = _first_times(table, options)
    if by_minutes and not are_numbers and (times % 60 > 0).sum() > len(times) / 2:
        return True
    steps = np.diff(np.sort(times))
    if len(steps) < _FEWEST_ROWS or (are_numbers and not (times % 5).any()):  # such numbers may be 800, 830, 900
        return False
    if column_named(table, _LENGTHS) and not by_minutes:
        return True
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    # Several queues may share an interval, but many rows in one second are a log with a coarse clock.
    if usual >= _SHORTEST_SHARED or (are_numbers and by_minutes and usual):
        steps = steps[steps > 0]
    return bool(np.isclose(steps, usual, rtol=0.1).mean() < _REGULAR)


def _first_times(table: Table, options: TraceOptions) -> tuple[Floats, bool]:
    """Return the times of the first rows, and whether they are plain numbers. If they are not, they are seconds.

    There are none if no column can be read as times.
    """
    with suppress(InputError):
        if clock := time_column(table) or column_named(table, "start(?: time)?|time"):
            converter = time_converter(table, [clock], options)
            ticks, filled = convert(table, next(table.batches(clock)), clock, converter)
            if converter.kind == "number":
                return ticks[filled], True
            return ticks[filled] // 10**6 / 1000, False  # from nanoseconds, to the millisecond
    return np.zeros(0), False
