"""What to say of a station whose slowdown limits its throughput, or makes it fall past a peak."""

import math
from bisect import bisect
from collections.abc import Iterator

from qnet.common.errors import Notice, listing
from qnet.common.wording import counted, percent
from qnet.model import MOST_SERVERS, SATURATED, Network, Station

_NOTABLE_FALL = 0.005  # of the peak throughput


def fewest_servers(station: Station, work: float) -> int | None:
    """Return the fewest servers with which a station that has a slowdown sustains this work, or None if none do."""
    assert station.slowdown is not None
    counts = range(1, int(min(station.most_useful_servers, MOST_SERVERS)) + 1)

    def sustained(count: int) -> float:
        return station._replace(servers=count).work_rate_when_full(station.capacity or math.inf)

    position = bisect(counts, work / SATURATED, key=sustained)
    return counts[position] if position < len(counts) else None


def overload_remedy(station: Station, work: float) -> str:
    """Return a sentence on what would let an overloaded station with a slowdown do this work."""
    fewest = fewest_servers(station, work)
    if fewest is None:
        return "Its jobs slow one another down, so no number of servers can carry this load. Make service faster."
    if fewest > station.servers:
        return f"It needs at least {counted(fewest, 'server')}."
    return f"More servers would make it worse, but {station.most_useful_servers:,.0f} would carry this load."


def with_two_states(network: Network) -> list[str]:
    """Return the resources that carry their work while they are not crowded, but cannot clear it once they are full."""
    found = []
    for position, (name, resource) in enumerate(network.resources.items()):
        if resource.slowdown and resource.most_useful_servers < resource.servers:
            at_peak = resource.slowdown.work_rate(resource.most_useful_servers)
            if network.demand.capacity[position] < network.demand.offered[position] < at_peak:
                found.append(name)
    return found


def two_states_warnings(network: Network) -> Iterator[Notice]:
    """Yield a warning if a network that loses jobs, and so is never overloaded, may stay crowded after a burst."""
    if names := with_two_states(network):
        message = (
            f"At this load, {listing(names, 3)} may run well for a long time, but after a large burst it stays full "
            "and loses many jobs. These figures may show only the good spell. Give it only as many servers as "
            "bring its highest throughput."
        )
        yield Notice("two-states", message)


def peak_warnings(network: Network) -> Iterator[Notice]:
    """Yield a warning for each station or pool that lets at least as many jobs work at once as suits it best."""
    for name, resource in network.resources.items():
        best, most = resource.most_useful_servers, min(resource.servers, network.population or math.inf)
        if resource.slowdown is None or not best <= most < math.inf:
            continue
        fall = 1 - resource.slowdown.work_rate(most) / resource.slowdown.work_rate(best)
        message = (
            f"Throughput at {name} peaks with {counted(best, 'job')} at work, so more servers would make it worse."
        )
        if fall > _NOTABLE_FALL:
            message += (
                f" With {most:,.0f} at work it does {percent(round(fall, 2))} less, and that is what it can sustain "
                f"once a queue has built up. Limit it to {counted(best, 'server')}."
            )
        yield Notice("past-peak", message)
