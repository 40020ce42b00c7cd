"""The access logs of nginx, which stamps a request when it ends, and of Apache, which stamps it when it comes."""

from qnet.common.errors import InputError
from qnet.fitting.reading.conventions.declaration import Tool
from qnet.fitting.reading.formats.text_logs import AccessLogTable
from qnet.fitting.reading.table import Table, fold
from qnet.fitting.samples import TraceOptions


def _is_nginx(table: Table) -> bool:
    """Only nginx writes its request time as seconds with three decimals."""
    return isinstance(table, AccessLogTable) and "s" in table.units


def _settle_request_time(table: Table, options: TraceOptions, by: str | int | None) -> TraceOptions:
    """Doubt about which field is the request time matters only if that is what is read."""
    doubts = [note for note in table.notes if note.code == "request-time"]
    if options.timestamps or options.start or fold(str(options.column or "request time")) != "request time":
        table.notes = tuple(note for note in table.notes if note not in doubts)
    elif "request_time" not in table.names and doubts:
        raise InputError(doubts[0].message)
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
