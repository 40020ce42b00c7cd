"""Read OTLP as a collector's file exporter writes it, a batch to a line. pyarrow parses that many times faster than the
general reader does.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from qnet.fitting.reading.cells.arrow_arrays import Integers, lengths, text_array, to_numpy
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.formats.span_attributes import OF_LOCATION, OF_PEER

KINDS = ("", "internal", "server", "client", "producer", "consumer")
UNKNOWN_SERVICE = "unknown_service"  # as OpenTelemetry calls it
KEYS = ("traceId", "spanId", "parentSpanId", "name", "startTimeUnixNano", "endTimeUnixNano")
_LONGEST_LINE = 2**25


def _schema(whole_number: pa.DataType) -> pa.Schema:
    """Return the schema of the few OTLP fields that are read, given the type of an attribute's whole number."""

    def records(**fields: pa.DataType) -> pa.DataType:
        return pa.list_(pa.struct(fields))

    attributes = records(key=pa.string(), value=pa.struct({"stringValue": pa.string(), "intValue": whole_number}))
    spans = records(**dict.fromkeys(KEYS, pa.string()), kind=pa.int8(), attributes=attributes)
    return pa.schema(
        {"resourceSpans": records(resource=pa.struct({"attributes": attributes}), scopeSpans=records(spans=spans))}
    )


class IrregularError(Exception):
    """The file is spelled or laid out in some other way, and needs the general reader."""


def read_lines(source: Source) -> Iterator[tuple[Integers, list[pa.Array]]]:
    """Yield, block by block, the line of each span and the columns of a `SpanTable`. Raises IrregularError."""
    rest, line = b"", 1
    for block in source.utf8_blocks():
        text, newline, rest = (rest + block).rpartition(b"\n")
        if len(rest) > _LONGEST_LINE:
            raise IrregularError
        if newline:
            yield _parsed(text, line)
            line += text.count(b"\n") + 1
    if rest.strip():
        yield _parsed(rest, line)


def _parsed(text: bytes, line: int) -> tuple[Integers, list[pa.Array]]:
    """Parse whole lines of OTLP, of which the first is `line`. Returns each span's line, and the columns."""
    batches = _batches(text)
    resources = batches.flatten()
    scopes = resources.field("scopeSpans").flatten()
    spans = scopes.field("spans").flatten()
    trace, span, parent, name, start, end = map(spans.field, KEYS)
    kind = to_numpy(spans.field("kind").fill_null(0), np.int8)
    is_whole = not any(part.null_count for part in (batches, resources.field("scopeSpans"), trace, span, start, end))
    if not is_whole or len(spans) == 0:
        raise IrregularError
    has_dates = pc.all(pc.match_substring_regex(pa.concat_arrays([start, end]), r"^[1-8]\d{18}$")).as_py()
    has_a_batch_a_line = len(batches) == text.count(b"\n") + 1
    has_known_kinds = 0 <= kind.min() <= kind.max() < len(KINDS)
    if not (has_dates and has_a_batch_a_line and has_known_kinds):
        raise IrregularError
    resource = pc.list_parent_indices(resources.field("scopeSpans")).take(pc.list_parent_indices(scopes.field("spans")))
    lines = line + to_numpy(pc.list_parent_indices(batches).take(resource), np.int64)
    labels = parent.fill_null(""), _services(resources).take(resource), name.fill_null("")
    shared = pa.repeat("", len(spans))  # only Zipkin has shared spans
    peer = _attribute_columns(spans.field("attributes"), OF_PEER)
    of_resources = _attribute_columns(pc.struct_field(resources, ["resource", "attributes"]), OF_LOCATION)
    location = [column.take(resource) for column in of_resources]
    return lines, [trace, span, *labels, start, end, text_array(KINDS).take(kind), shared, *peer, *location]


def _batches(text: bytes) -> pa.Array:
    """Parse whole lines of OTLP, and return each line's list of resources."""
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
    for whole_number in (pa.string(), pa.int64()):  # the standard quotes them, but some exporters do not
        parsing = pyarrow.json.ParseOptions(explicit_schema=_schema(whole_number), unexpected_field_behavior="ignore")
        with suppress(pa.ArrowException):
            return pyarrow.json.read_json(pa.BufferReader(text), reading, parsing)[0].combine_chunks()
    raise IrregularError


def _attribute_columns(lists: pa.Array, columns: Mapping[str, tuple[str, ...]]) -> list[pa.Array]:
    """Return these columns, with a cell for each list of attributes: the value of the column's best key that it has."""
    attributes = lists.flatten()
    owner = to_numpy(pc.list_parent_indices(lists), np.int64)
    text, number = (pc.struct_field(attributes, ["value", field]) for field in ("stringValue", "intValue"))
    values = pc.coalesce(text, number.cast(pa.string()), "")
    keys = [key for own in columns.values() for key in own]
    key_number = to_numpy(pc.index_in(attributes.field("key"), text_array(keys)).fill_null(-1), np.int32)
    wanted = np.flatnonzero((key_number >= 0) & (lengths(values) > 0))
    found = []
    for own in columns.values():
        best = np.full(len(lists), -1)
        for key in reversed(own):
            with_key = wanted[key_number[wanted] == keys.index(key)]
            best[owner[with_key]] = with_key
        found.append(values.take(pa.array(best, mask=best < 0)).fill_null(""))
    return found


def _services(resources: pa.Array) -> pa.Array:
    """Return the `service.name` of each resource."""
    lists = pc.struct_field(resources, ["resource", "attributes"])
    attributes = lists.flatten()
    names = [UNKNOWN_SERVICE] * len(resources)
    is_name = pc.equal(attributes.field("key"), "service.name")
    found = pc.list_parent_indices(lists), pc.struct_field(attributes, ["value", "stringValue"])
    for resource, name in zip(*(part.filter(is_name).to_pylist() for part in found), strict=True):
        if not name:
            raise IrregularError
        names[resource] = name
    return text_array(names)
