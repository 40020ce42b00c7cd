"""Declare the Standard Workload Format of the Parallel Workloads Archive: 18 numbers a job, with -1 for unknown."""

import re

from qnet.fitting.reading.conventions.declaration import Lines, Records, Tool, where_matching

_NAMES = (
    *("job", "submit", "wait", "run", "processors", "cpu_time", "memory", "requested_processors", "requested_time"),
    *("requested_memory", "status", "user", "group", "executable", "queue", "partition", "preceding_job", "think_time"),
)
_JOB = re.compile(r"\s*\d+(?:\s+-?\d+(?:\.\d*)?){17}")


def _has_lines(lines: list[str]) -> bool:
    """Return whether most lines are 18 numbers, and a comment or a -1 shows that they are no ordinary table."""
    jobs = [line for line in lines if not line.startswith(";")][:20]
    marked = len(jobs) < len(lines[:20]) or any("-1" in line.split() for line in jobs)
    return marked and 2 * sum(bool(_JOB.fullmatch(line)) for line in jobs) > len(jobs)


def _records(lines: Lines) -> Records:
    for number, line in lines:
        if not line.lstrip().startswith(";"):
            cells = ("" if cell.startswith("-") else cell for cell in line.split())
            yield number, dict(zip(_NAMES, cells, strict=True)) if _JOB.fullmatch(line) else None


TOOLS = [
    Tool(
        "Standard Workload Format",
        has_lines=_has_lines,
        records=_records,
        units=dict.fromkeys(("submit", "wait", "run", "cpu_time", "requested_time", "think_time"), "s"),
        roles={"arrival": "submit", "wait": "wait", "duration": "run"},
        omissions=(where_matching("status", "[234]", "of partial runs, which repeat their job"),),
        jobs_take_several_servers=True,
    )
]
