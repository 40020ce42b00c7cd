"""Read columns of fixed width under a line of dashes, as sacct and database shells print them. A cell may be blank."""

import io
import re
import tempfile
from itertools import pairwise

from qnet.fitting.reading.files.source import Source

_RULE = re.compile(r" *-{2,}(?: +-{2,})+ *")
_SAMPLE_LINES = 200


def unrule(source: Source, head: str) -> bool:
    """Rewrite the source with tabs between its columns if it is a ruled table, and return whether it was."""
    lines = head.splitlines()[:_SAMPLE_LINES]
    rule = next((number for number, line in enumerate(lines[:20]) if number and _RULE.fullmatch(line)), None)
    if rule is None or "\t" in head:
        return False
    edges = [dashes.start() for dashes in re.finditer("-+", lines[rule])][1:]
    rows = lines[rule - 1 : max(len(lines) - 1, rule + 2)]  # the last may be cut short, or a count of the rows
    if any(line[edge - 1 : edge].strip() for line in rows for edge in edges):
        return False
    cuts = list(pairwise([0, *edges, None]))
    with tempfile.TemporaryFile() as copy:
        for block in source.blocks():
            for line in io.StringIO(block.decode(), newline=None):
                cells = (line[first:last].strip() for first, last in cuts)
                copy.write(b"\n" if _RULE.fullmatch(line[:-1]) else "\t".join(cells).encode() + b"\n")
        copy.seek(0)
        source.replace_with(copy, "utf-8")
    return True
