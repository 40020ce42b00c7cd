"""Write one replication out as an event log, with a row for each visit."""

import numpy as np

from qnet.common.files import FilePath, whole_file
from qnet.common.wording import spreadsheet_text
from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.model.steps import NOWHERE
from qnet.simulation import layout
from qnet.simulation.blueprint import MOST_JOBS, Blueprint
from qnet.simulation.deadlock import deadlocked
from qnet.simulation.replication import Replication, too_many_jobs
from qnet.simulation.run import finite_job_count

LOGGED_CASES = 100_000


def write_event_log(network: Network, replay: bool, seed: int, cases: int | None, path: FilePath) -> None:
    """Start empty, let `cases` jobs in, and follow each to its end. A visit that is not served has no start."""
    import pyarrow as pa
    from pyarrow import csv

    cases = cases or (layout.UNLIMITED if finite_job_count(network, replay) else LOGGED_CASES)
    blueprint = Blueprint(network, replay, MOST_JOBS)
    names = pa.array([spreadsheet_text(name) for name in network.names])
    classes = pa.array([spreadsheet_text(jobs.name) for jobs in network.classes])
    fields = [("case", pa.int64()), ("station", pa.string())]
    fields += [(name, pa.float64()) for name in ("arrival", "start", "end")]
    if network.has_classes:
        fields.append(("class", pa.string()))
    schema = pa.schema(fields)
    with whole_file(path, network.files) as scratch, scratch.open("wb") as file:
        file.write(",".join(schema.names).encode() + b"\n")

        def write(rows: Floats) -> None:
            rows = rows[network.course.station[rows[:, 1].astype(int)] != NOWHERE]
            case, stop = rows[:, :2].T.astype(np.int64)
            columns = [case, names.take(network.course.station[stop])]
            columns += [pa.array(times, from_pandas=True) for times in rows[:, 2:].T]
            if network.has_classes:
                columns.append(classes.take(network.course.owner[stop]))
            csv.write_csv(pa.table(columns, schema=schema), file, csv.WriteOptions(include_header=False))

        replication = Replication(blueprint, seed, 0, logged_cases=cases)
        while replication.status == layout.PAUSED and not deadlocked(blueprint, replication.state).any():
            replication.advance(2**20, write)
        if replication.status == layout.FULL:
            raise too_many_jobs(blueprint)
