"""Whether a table's rows are plainly events, whatever else its columns are called."""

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
_FEWEST_ROWS, _REGULAR, _SHARED = 15, 0.6, 300


def are_events(table: Table, options: TraceOptions, by_minutes: bool = False) -> bool:
    """Events have ids or arrivals, or come at uneven times. Totals come by the clock, perhaps only `by_minutes`."""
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
    counted = steps[steps > 0] if usual >= _SHARED or (are_numbers and by_minutes and usual) else steps
    return bool(np.isclose(counted, usual, rtol=0.1).mean() < _REGULAR)


def _first_times(table: Table, options: TraceOptions) -> tuple[Floats, bool]:
    """In seconds, unless they are plain numbers. There are none if no column can be read so."""
    with suppress(InputError):
        if clock := time_column(table) or column_named(table, "start(?: time)?|time"):
            converter = time_converter(table, [clock], options)
            ticks, filled = convert(table, next(table.batches(clock)), clock, converter)
            return (ticks[filled], True) if converter.kind == "number" else (ticks[filled] // 10**6 / 1000, False)
    return np.zeros(0), False
