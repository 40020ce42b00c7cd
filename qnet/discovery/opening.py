"""Opening a file of any kind, and choosing its reader: for events, for spans, or for one of the kinds of totals."""

from collections.abc import Mapping
from dataclasses import replace

from qnet.common.errors import InputError
from qnet.common.units import parse_unit
from qnet.discovery.logs.events.reading import read_events
from qnet.discovery.logs.spans.columns import is_span_table
from qnet.discovery.logs.spans.reading import read_spans
from qnet.discovery.logs.visits import Visits
from qnet.discovery.totals.columns import Given
from qnet.discovery.totals.counters import counter_columns, read_counters
from qnet.discovery.totals.levels import has_levels, read_levels
from qnet.discovery.totals.load_tests import read_load_test
from qnet.discovery.totals.rate_levels import is_monitoring, read_rate_levels, steps_up_rate
from qnet.discovery.totals.recognition import are_events
from qnet.discovery.totals.report_columns import has_report_columns
from qnet.discovery.totals.reports import read_report
from qnet.discovery.totals.run_levels import is_locust, locust_levels, stepped_levels
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.fitting.reading.conventions.defaults import tool_options
from qnet.fitting.reading.open_table import Sources, open_table, suggesting_pattern
from qnet.fitting.reading.rows.conditions import split_condition
from qnet.fitting.reading.rows.selection import Progress
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import TraceOptions

# The keywords that name a column which only events have, and those for one which only totals have.
_OF_EVENTS = {"case", "station", "arrival", "end", "resource", "lifecycle"}
_OF_TOTALS = {"counts", "rates", "busy", "users", "throughput"}


def read_visits(
    source: Sources, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None = None
) -> Visits:
    """Read an event log or spans. `given` has the columns that the user named, by role; others are guessed."""
    return visits_of(*open_log(source, options, given), given, progress)


def open_log(
    source: Sources, options: TraceOptions, given: Mapping[str, str | int | None]
) -> tuple[Table, TraceOptions]:
    """Open a log as a table, and return it with the options, whose unit has been checked."""
    if options.unit:
        options = replace(options, unit=parse_unit(options.unit))
    wanted = [*given.values(), *(split_condition(text)[0] for text in options.where)]
    return open_table(source, options, wanted), options


def visits_of(
    table: Table, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None
) -> Visits:
    """Read the visits of a table that is already open, as spans if it has their ids and otherwise as events."""
    read = read_spans if is_span_table(table) else read_events
    with suggesting_pattern(table):
        return read(table, tool_options(table, options), given, progress)


def read_totals(table: Table, options: TraceOptions, given: Given) -> SummedNetwork | None:
    """Return the model of a table of totals, or None if its rows are events.

    They are events whenever the user names a column that only events have.
    """
    if table.format == "Prometheus":
        raise InputError(
            f"{table.place}: a histogram has times but no arrivals. Use qnet fit, or make it a trace in a model."
        )
    if given.keys() & _OF_TOTALS:
        return _read_named_totals(table, options, given)
    if given.keys() & _OF_EVENTS or is_span_table(table):
        return None
    return _read_recognised_totals(table, options, given)


def _read_named_totals(table: Table, options: TraceOptions, given: Given) -> SummedNetwork:
    """Return the model of a table in which the user has named a column that only totals have."""
    if "counts" in given:
        return read_report(table, options, given)
    if "rates" not in given and steps_up_rate(table, given) and ("throughput" in given or not is_monitoring(table)):
        return read_load_test(read_rate_levels(table, options, given), given)
    if "rates" not in given and has_levels(table, given):
        return read_load_test(read_levels(table, options, given), given)
    return read_counters(table, options, given)


def _read_recognised_totals(table: Table, options: TraceOptions, given: Given) -> SummedNetwork | None:
    """Return the model of a table that shows by itself that it is a load test or an interval report, or else None."""
    if table.tool:
        levels = stepped_levels(table, options, given)
        return read_load_test(levels, given) if levels else None
    if is_locust(table):
        return read_load_test(locust_levels(table, options), given)
    is_rate_test = steps_up_rate(table, given) and not (has_report_columns(table, given) or is_monitoring(table))
    if is_rate_test and not are_events(table, options):
        return read_load_test(read_rate_levels(table, options, given), given)
    if has_levels(table, given) and not are_events(table, options):
        return read_load_test(read_levels(table, options, given), given)
    if has_report_columns(table, given) and not are_events(table, options, by_minutes=True):
        return read_report(table, options, given)
    if not given and (hint := counter_columns(table)) and not are_events(table, options):
        raise InputError(f"{table.place}: these look like counters, and not events. If so, name them, as in {hint}.")
    return None
