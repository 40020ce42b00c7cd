"""Read OTLP as a collector's file exporter writes it, a batch to a line. pyarrow parses that many times faster than the
general reader does.
"""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from qnet.fitting.reading.cells.arrow_arrays import Integers, text_array, to_numpy
from qnet.fitting.reading.files.source import Source

KINDS = ("", "internal", "server", "client", "producer", "consumer")
UNKNOWN_SERVICE = "unknown_service"  # as OpenTelemetry calls it
KEYS = ("traceId", "spanId", "parentSpanId", "name", "startTimeUnixNano", "endTimeUnixNano")
_LONGEST_LINE = 2**25


def _schema() -> pa.Schema:
    """Return the schema of the few OTLP fields that are read."""

    def records(**fields: pa.DataType) -> pa.DataType:
        return pa.list_(pa.struct(fields))

    spans = records(**dict.fromkeys(KEYS, pa.string()), kind=pa.int8())
    attributes = records(key=pa.string(), value=pa.struct({"stringValue": pa.string()}))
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
    reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
    parsing = pyarrow.json.ParseOptions(explicit_schema=_schema(), unexpected_field_behavior="ignore")
    try:
        batches = pyarrow.json.read_json(pa.BufferReader(text), reading, parsing)[0].combine_chunks()
    except pa.ArrowException:
        raise IrregularError from None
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
    return lines, [trace, span, *labels, start, end, text_array(KINDS).take(kind), shared]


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
