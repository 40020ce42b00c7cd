"""A log file of any kind as visits, or as the model of its totals."""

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

_OF_EVENTS = {"case", "station", "arrival", "end", "resource", "lifecycle"}
_OF_TOTALS = {"counts", "rates", "busy", "users", "throughput"}


def read_visits(
    source: Sources, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None = None
) -> Visits:
    """`given` holds the columns that the user named, by role. The others are guessed."""
    return visits_of(*open_log(source, options, given), given, progress)


def open_log(
    source: Sources, options: TraceOptions, given: Mapping[str, str | int | None]
) -> tuple[Table, TraceOptions]:
    """With the options checked."""
    options = replace(options, unit=options.unit and parse_unit(options.unit))
    wanted = [*given.values(), *(split_condition(text)[0] for text in options.where)]
    return open_table(source, options, wanted), options


def visits_of(
    table: Table, options: TraceOptions, given: Mapping[str, str | int | None], progress: Progress | None
) -> Visits:
    """Of a table that is open."""
    read = read_spans if is_span_table(table) else read_events
    with suggesting_pattern(table):
        return read(table, tool_options(table, options), given, progress)


def read_totals(table: Table, options: TraceOptions, given: Given) -> SummedNetwork | None:
    """None if the rows are events, as they are whenever the user names a column that only events have."""
    if table.format == "Prometheus":
        raise InputError(
            f"{table.place}: a histogram has times but no arrivals. Use qnet fit, or make it a trace in a model."
        )
    is_told = bool(given.keys() & _OF_TOTALS)
    if not is_told and (given.keys() & _OF_EVENTS or is_span_table(table)):
        return None
    if not is_told and table.tool:
        levels = stepped_levels(table, options, given)
        return read_load_test(levels, given) if levels else None
    if not is_told and is_locust(table):
        return read_load_test(locust_levels(table, options), given)
    if "counts" in given:
        return read_report(table, options, given)
    if "rates" not in given and has_levels(table, given) and (is_told or not are_events(table, options)):
        return read_load_test(read_levels(table, options, given), given)
    if is_told:
        return read_counters(table, options, given)
    if has_report_columns(table, given) and not are_events(table, options, by_minutes=True):
        return read_report(table, options, given)
    if not given and (hint := counter_columns(table)) and not are_events(table, options):
        raise InputError(f"{table.place}: these look like counters, and not events. If so, name them, as in {hint}.")
    return None
