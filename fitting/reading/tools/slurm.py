"""Declare Slurm's sacct, aligned or with -P. It lists each job, and then each of the job's steps."""

import pyarrow as pa
import pyarrow.compute as pc

from qnet.fitting.reading.cells.arrow_arrays import matches, to_mask
from qnet.fitting.reading.conventions.declaration import Omission, Tool, where_matching
from qnet.fitting.reading.table import Table
from qnet.fitting.samples import Mask

_FIELDS = {"elapsed", "elapsedraw", "exitcode", "alloccpus", "ncpus", "partition", "submit", "eligible", "state"}
_STEP = r"\d[\d_+]*\.\S+"  # a step's id, such as 1234.batch
_STEPS = "of job steps, which repeat their job"


def _has_table(table: Table) -> bool:
    names = {name.lower() for name in table.names}
    return bool({"jobid", "jobidraw"} & names and _FIELDS & names)


def _with_cut_id(column: str, pattern: str) -> Omission:
    """Return an omission of the steps whose id was cut short, told by another column.

    Aligned output ends a long id with a plus, which hides that it is a step's.
    """

    def test(ids: pa.Array, cells: pa.Array) -> Mask:
        return matches(ids, r"\d[\d_]*\+") & matches(cells, pattern)

    return Omission(("JobID", column), lambda: test, _STEPS)


def _cancelled_early(*columns: str) -> Omission:
    """Return an omission of the cancelled jobs that ran for no time.

    Older versions give such a job a start, at the moment that it was cancelled.
    """

    def test(states: pa.Array, *times: pa.Array) -> Mask:
        no_time = to_mask(pc.equal(*times)) if len(times) > 1 else matches(times[0], "[0:]+")
        return matches(states, "CANCELLED.*") & no_time

    return Omission(("State", *columns), lambda: test, "of jobs that were cancelled before they ran", of_lengths=True)


TOOLS = [
    Tool(
        "Slurm sacct",
        has_table=_has_table,
        units=dict.fromkeys(("ElapsedRaw", "CPUTimeRAW"), "s"),
        roles={"arrival": "Submit", "start": "Start", "end": "End", "duration": "Elapsed ElapsedRaw"},
        omissions=(
            *(where_matching(name, _STEP, _STEPS) for name in ("JobID", "JobIDRaw")),
            _with_cut_id("Partition", ""),
            _with_cut_id("JobName", "batch|extern"),
            _cancelled_early("Start", "End"),
            _cancelled_early("Elapsed"),
            where_matching("State", "PENDING|RUNNING|SUSPENDED", "of jobs that have not ended", of_lengths=True),
            where_matching("Start", "None|Unknown", "of jobs that never started", of_lengths=True),
        ),
        jobs_take_several_servers=True,
    )
]
