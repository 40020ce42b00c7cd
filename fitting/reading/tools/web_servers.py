"""Declare the access logs of nginx, which stamps a request when it ends, and of Apache, which stamps it on arrival."""

from qnet.common.errors import InputError
from qnet.fitting.reading.conventions.declaration import Tool
from qnet.fitting.reading.formats.text_logs import AccessLogTable
from qnet.fitting.reading.table import Table, fold
from qnet.fitting.samples import TraceOptions


def _is_nginx(table: Table) -> bool:
    """Return whether this is nginx's access log. Only nginx writes `msec`, or seconds with three decimals."""
    return isinstance(table, AccessLogTable) and ("s" in table.units or table.has_msec)


def _settle_request_time(table: Table, options: TraceOptions, by: str | int | None) -> TraceOptions:
    """Drop any doubt about which field is the request time, unless that time is what is read.

    Raises InputError if it is read and no field could be chosen. The options come back unchanged.
    """
    reads_other_column = fold(str(options.column or "request time")) != "request time"
    if options.timestamps or options.start or reads_other_column:
        table.request_time_doubts = ()
    elif "request_time" not in table.names and table.request_time_doubts:
        raise InputError(table.request_time_doubts[0].message)
    return options


TOOLS = [
    Tool("nginx access log", _is_nginx, roles={"end": "time", "response": "request_time"}, adjust=_settle_request_time),
    Tool(
        "Apache or nginx access log",
        lambda table: isinstance(table, AccessLogTable),
        roles={"arrival": "time", "response": "request_time"},
        adjust=_settle_request_time,
    ),
]
