"""Which resource is to blame for a queue, where jobs keep their servers while they wait for others."""

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats
from qnet.model import Network
from qnet.model.paths import leaving_only
from qnet.model.steps import NOWHERE
from qnet.results.status import Hold

# A resource that is at least this share as busy as its caller is what holds that caller up.
_ABOUT_AS_BUSY = 0.9


def cause_of_queue(network: Network, position: int, utilization: Floats) -> int:
    """Return the resource that limits the one at this position: itself, unless it waits for one that is about as busy.

    Any wait counts, including one at shared servers or one that a job may abandon, though those cannot deadlock.
    """
    waits_for = sum(_waits(network, reason) for reason in Hold).toarray() > 0  # type: ignore[union-attr]
    for _ in utilization:  # no chain is longer, and a cycle must end somewhere
        awaited = np.where(waits_for[position], utilization, 0)
        if awaited.max() == 0 or awaited.max() < _ABOUT_AS_BUSY * min(utilization[position], 1):
            break
        position = int(awaited.argmax())
    return position


def hold_reasons(network: Network, name: str) -> set[Hold]:
    """Return why jobs keep the servers of this resource when they are not at work there."""
    is_here = network.hosts_of(network.course) == list(network.resources).index(name)
    reasons = set()
    if (network.course.makes_calls & is_here).any():
        reasons.add(Hold.CALLS)
    if leaving_only(network.holding.blocking, is_here).nnz:
        reasons.add(Hold.BLOCKING)
    if (network.processors_of(network.course)[is_here] != NOWHERE).any():
        reasons.add(Hold.PROCESSOR)
    return reasons


def _waits(network: Network, reason: Hold) -> sparse.csr_array:
    """Return a matrix of which resources' servers can be kept waiting for which resources, for this reason."""
    count = len(network.resources)
    hosts = network.hosts_of(network.course)
    if reason is Hold.PROCESSOR:
        processors = network.processors_of(network.course)
        calls = network.holding.calls.tocoo()
        holders, awaited = np.append(hosts, hosts[calls.row]), np.append(processors, processors[calls.col])
        kept = awaited != NOWHERE
        return sparse.csr_array((np.ones(kept.sum()), (holders[kept], awaited[kept])), (count, count))
    keeps_server = np.array([*(resource.kind.keeps_server for resource in network.resources.values()), False])
    waits = (network.holding.calls if reason is Hold.CALLS else network.holding.blocking).tocoo()
    holders, awaited = hosts[waits.row], hosts[waits.col]
    kept = keeps_server[holders] & (awaited >= 0) & (awaited != holders)
    return sparse.csr_array((waits.data[kept], (holders[kept], awaited[kept])), (count, count))
