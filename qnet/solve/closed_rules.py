"""The rules that a simulation of closed classes needs and that their model does not state."""

from collections.abc import Iterator

from qnet.common.errors import Notice, listing
from qnet.model import Network
from qnet.results import Analysis


def closed_cautions(network: Network, result: Analysis) -> Iterator[Notice]:
    """Yield a warning for each such rule that shaped this result."""
    if starved := [name for name, jobs in result.classes.items() if jobs.population and not jobs.throughput]:
        message = f"No job of {listing(starved, 5)} ever finished a cycle, since higher priorities keep the servers."
        yield Notice("overloaded", f"{message} Add servers, or give the classes one priority.")
    closed = [jobs for jobs in result.classes.values() or [result] if jobs.population]
    skipped = dict.fromkeys(name for jobs in closed for name, row in jobs.stations.items() if row._unserved > 0)
    if skipped:
        message = (
            f"A closed job that finds {listing(skipped, 5)} full, or abandons the queue there, does not wait for a "
            "place. With routing it goes on to its next station, and with steps it starts afresh. Either way its "
            "cycle still counts in the throughput, and p_unserved is the share of such cycles."
        )
        yield Notice("skips-full", message)
    course = network.course
    is_constant = not course.factors and not any(stop.service.cv2() for stop in course.stops if stop.service)
    if (network.population or 0) > 1 and is_constant:
        message = (
            "Every time is constant and all jobs start together, so they may stay in step for ever. Another start "
            "could give quite different figures. If real times vary at all, give them a small cv2."
        )
        yield Notice("in-step", message)
