"""Read distributed traces in the JSON of Jaeger, OTLP and Zipkin v2, as a table with a row for each span."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from qnet.common.errors import InputError
from qnet.fitting.reading.cells.arrow_arrays import Integers, text_array
from qnet.fitting.reading.cells.text import trimmed
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.json_records import JsonText
from qnet.fitting.reading.formats.otlp_lines import KEYS, KINDS, UNKNOWN_SERVICE, IrregularError, read_lines
from qnet.fitting.reading.formats.span_attributes import ATTRIBUTES, OF_LOCATION, OF_PEER, attribute_cells
from qnet.fitting.reading.table import Batch, Table

_NAMES = ("trace_id", "span_id", "parent_id", "service", "operation", "start", "end", "kind", "shared", *ATTRIBUTES)
_OTLP_KINDS = {str(number): kind for number, kind in enumerate(KINDS)}
_WRAPPERS = {"data", "resourceSpans", "resource_spans", "batches", "trace", "result"}
_SCOPES = ("scopeSpans", "scope_spans", "instrumentationLibrarySpans", "instrumentation_library_spans")
_REMOTE_ENDPOINT = {"serviceName": "peer.service", "ipv4": "peer.ipv4", "ipv6": "peer.ipv6", "port": "peer.port"}
_MICROSECOND = 1000  # in nanoseconds
_BATCH_ROWS = 20_000

Json = dict[str, Any]
Span = tuple[Any, ...]  # in the order of the names


def span_format(head: str) -> str | None:
    """Return "OTLP", "Jaeger" or "Zipkin" if the text starts in that format, and otherwise None."""

    def has(*keys: str) -> bool:
        return re.search(rf'"(?:{"|".join(keys)})"\s*:', head) is not None

    if not head.lstrip().startswith(("{", "[")):
        return None
    if has("resourceSpans", "resource_spans", *_SCOPES):
        return "OTLP"
    if has("spans") and has("traceID") and has("spanID"):
        return "Jaeger"
    return "Zipkin" if has("traceId") and has("id") and has("localEndpoint") else None


class SpanTable(Table):
    """A table with a row for each span.

    Times are whole nanoseconds since 1970. A span's line is that of the trace or batch that holds it.
    """

    def __init__(self, source: Source, format_name: str) -> None:
        self._source = source
        self.place = source.place
        self._format = format_name
        self.names = _NAMES
        self.decimal = "."
        self.format = f"{format_name} JSON"
        self.units = tuple("ns" if name in ("start", "end") else None for name in _NAMES)

    def share_read(self) -> float:
        return self._source.share_read

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        row = 0
        for lines, columns in self._blocks():
            cells = {position: trimmed(columns[position]) for position in positions}
            yield Batch(cells, np.arange(row, row + len(lines)), lines)
            row += len(lines)
        self.guessed_encoding = self._source.guessed_encoding

    def _blocks(self) -> Iterator[tuple[Integers, list[pa.Array]]]:
        """Yield the lines and columns of the spans, block by block.

        The general reader takes over wherever the quick one for OTLP stops.
        """
        done = 0
        if self._format == "OTLP":
            with suppress(IrregularError):
                for lines, columns in read_lines(self._source):
                    done += len(lines)
                    yield lines, columns
                return
        found = islice(self._spans(), done, None)
        while spans := list(islice(found, _BATCH_ROWS)):
            starts, *cells = zip(*spans, strict=True)
            yield np.array(starts, np.int64), list(map(_texts, cells))

    def _spans(self) -> Iterator[Span]:
        """Yield each span's line, followed by its cells."""
        text, spans = JsonText(self._source), _FORMATS[self._format]
        try:
            while text.peek():
                for line, part in _parts(text, is_outer=True):
                    yield from [(line, *span) for span in spans(part)]
        except RecursionError:
            raise InputError(f"{self.place}: the JSON is nested too deeply. Export the traces again.") from None
        except InputError:
            raise
        except (AttributeError, TypeError, ValueError, ArithmeticError):
            raise InputError(
                f"{self.place}, near line {text.line}: this starts as {self._format} JSON, but a field here is not of "
                "the type that format gives it. Export the traces again, one format to a file."
            ) from None


def _texts(cells: Sequence[Any]) -> pa.Array:
    return text_array(["" if cell is None else str(cell) for cell in cells])


def _parts(text: JsonText, is_outer: bool) -> Iterator[tuple[int, Json]]:
    """Yield the line and value of each object within arrays and wrappers, so that a long export is never held whole."""
    start, line = text.peek(), text.line
    if start == "[":
        text.skip()
        while text.peek() != "]":
            yield from _parts(text, is_outer=False)
        text.skip()
    elif start == "{" and is_outer:
        text.skip()
        rest = {}
        while text.peek() != "}":
            key = text.value()
            if text.peek() == ":":
                text.skip()
            if text.peek() in ("[", "{") and key in _WRAPPERS:
                yield from _parts(text, is_outer=True)
            else:
                rest[key] = text.value()
        text.skip()
        yield line, rest
    else:
        yield from ((line, part) for part in _unwrapped(text.value()))


def _unwrapped(value: Any) -> Iterator[Json]:
    """Yield each object in a parsed value, and those in the arrays that its wrapper keys hold."""
    if isinstance(value, list):
        for item in value:
            yield from _unwrapped(item)
    elif value is not None:
        yield value
        for key, item in value.items():
            if key in _WRAPPERS and isinstance(item, list):
                yield from _unwrapped(item)


def _jaeger(trace: Json) -> Iterator[Span]:
    """Yield the spans of one Jaeger trace. A span that only follows from its parent has the kind "follower"."""
    for span in trace.get("spans") or ():
        process = span.get("process") or (trace.get("processes") or {}).get(span.get("processID")) or {}
        trace_id = span.get("traceID") or trace.get("traceID")
        references = [r for r in span.get("references") or () if r.get("traceID", trace_id) == trace_id]
        first: Json = min(references, key=lambda reference: reference.get("refType") == "FOLLOWS_FROM", default={})
        labels = process.get("serviceName") or UNKNOWN_SERVICE, span.get("operationName")
        times = _interval(span.get("startTime"), span.get("duration"))
        tags = _tags(span)
        kind = tags.get("span.kind")
        if first.get("refType") == "FOLLOWS_FROM":
            kind = "follower"
        ids = trace_id, span.get("spanID"), first.get("spanID", span.get("parentSpanID"))
        attributes = *attribute_cells(tags, OF_PEER), *attribute_cells(tags | _tags(process), OF_LOCATION)
        yield *ids, *labels, *times, kind, None, *attributes


def _tags(owner: Json) -> Json:
    """Return the tags of a Jaeger span or process, by key."""
    return {tag.get("key"): tag.get("value") for tag in owner.get("tags") or ()}


def _attributes(owner: Json) -> Json:
    """Return the attributes of an OTLP span or resource that are text or numbers, by key."""
    found = {}
    for item in owner.get("attributes") or ():
        for value in (item.get("value") or {}).values():  # its one key names its type
            if isinstance(value, str):
                found[item.get("key")] = value
    return found


def _otlp(batch: Json) -> Iterator[Span]:
    """Yield the spans of one OTLP resource, whose keys may be in camel case or snake case."""
    resource = _attributes(batch.get("resource") or {})
    service = resource.get("service.name") or UNKNOWN_SERVICE
    location = attribute_cells(resource, OF_LOCATION)
    for scope in next(filter(None, map(batch.get, _SCOPES)), ()):
        for span in scope.get("spans") or ():
            fields = {key.replace("_", "").lower(): item for key, item in span.items()}
            *ids, name, start, end = (fields.get(key.lower()) for key in KEYS)
            times = _nanoseconds(start, 1), _nanoseconds(end, 1)
            kind = str(fields.get("kind", ""))
            kind = _OTLP_KINDS.get(kind, kind.rpartition("_")[2].lower())
            yield *ids, service, name, *times, kind, None, *attribute_cells(_attributes(span), OF_PEER), *location


def _zipkin(span: Json) -> Iterator[Span]:
    """Yield the object as a span, if it is one of Zipkin's."""
    if "traceId" in span or "id" in span:
        local, remote = span.get("localEndpoint") or {}, span.get("remoteEndpoint") or {}
        service = local.get("serviceName") or UNKNOWN_SERVICE
        times = _interval(span.get("timestamp"), span.get("duration"))
        kind, shared = (str(span.get(key) or "").lower() for key in ("kind", "shared"))
        tags = {key: remote.get(field) for field, key in _REMOTE_ENDPOINT.items()}
        tags |= {"ip": local.get("ipv4") or local.get("ipv6"), **(span.get("tags") or {})}
        ids = map(span.get, ("traceId", "id", "parentId"))
        yield *ids, service, span.get("name"), *times, kind, shared, *attribute_cells(tags, ATTRIBUTES)


def _interval(start: str | None, duration: str | None) -> tuple[int | None, int | None]:
    """Return a span's start and end in nanoseconds, from its start and duration in microseconds."""
    first, length = _nanoseconds(start, _MICROSECOND), _nanoseconds(duration, _MICROSECOND)
    return first, None if first is None or length is None else first + length


def _nanoseconds(digits: str | None, factor: int) -> int | None:
    """Return a time multiplied by `factor`, as a whole number.

    Returns None if it is missing or past 64 bits, as when a negative duration was stored unsigned.
    """
    if not digits:
        return None
    exact = Decimal(digits) * factor
    return int(exact) if abs(exact) < 2**63 else None


_FORMATS: dict[str, Callable[[Json], Iterator[Span]]] = {"Jaeger": _jaeger, "OTLP": _otlp, "Zipkin": _zipkin}
