"""Declare JMeter's results, in CSV or XML. A row is stamped when its request starts."""

import re
from collections.abc import Callable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from qnet.fitting.reading.cells.arrow_arrays import to_mask
from qnet.fitting.reading.conventions.declaration import Omission, Tool
from qnet.fitting.reading.table import Table, squeezed
from qnet.fitting.samples import Mask

_PART_NUMBERS = re.compile(r"-\d+$")


def _has_table(table: Table) -> bool:
    names = set(map(squeezed, table.names))
    has_usual_field = not names.isdisjoint({"responsecode", "threadname", "success"})
    return names >= {"timestamp", "elapsed", "label"} and has_usual_field


def _transactions(labels: pa.Array, messages: pa.Array) -> Mask:
    """Return which rows a transaction controller wrote to sum up its requests."""
    return to_mask(pc.starts_with(messages, "Number of samples in transaction"))


def _sub_results() -> Callable[..., Mask]:
    """Return a test, for one pass, of which rows are parts of another request.

    A redirect or an embedded resource follows its request in the same thread, as Home-0 follows Home.
    """
    latest: dict[str, tuple[str, float]] = {}  # by thread: the label of its last request, and when that ended
    seen: set[str] = set()

    def test(labels: pa.Array, threads: pa.Array, stamps: pa.Array, lengths: pa.Array) -> Mask:
        found = np.zeros(len(labels), bool)
        distinct = pc.unique(labels).to_pylist()
        seen.update(distinct)
        if not any(_PART_NUMBERS.search(label) and _PART_NUMBERS.sub("", label) in seen for label in distinct):
            return found
        rows = zip(labels.to_pylist(), threads.to_pylist(), stamps.to_pylist(), lengths.to_pylist(), strict=True)
        for row, (label, thread, stamp, length) in enumerate(rows):
            parent, end = latest.get(thread, ("", 0.0))
            in_milliseconds = stamp.isdecimal() and length.isdecimal()  # with dates, the order alone must tell
            start, finish = (float(stamp), float(stamp) + float(length)) if in_milliseconds else (-1, 0)
            found[row] = bool(parent and re.fullmatch(re.escape(parent) + r"(?:-\d+)+", label)) and start < end
            if not found[row]:
                latest[thread] = label, finish
        return found

    return test


TOOLS = [
    Tool(
        "JMeter",
        has_table=_has_table,
        units=dict.fromkeys(("elapsed", "Latency", "Connect", "IdleTime"), "ms"),
        whole_numbers=True,
        roles={"arrival": "timeStamp time_stamp", "response": "elapsed"},
        omissions=(
            Omission(
                ("label", "responseMessage"), lambda: _transactions, "of transactions, which repeat their requests"
            ),
            Omission(
                ("label", "threadName", "timeStamp", "elapsed"), _sub_results, "that are parts of another request"
            ),
        ),
    )
]
