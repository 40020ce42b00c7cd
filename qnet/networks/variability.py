"""How variable each station's arrivals are: where that is known exactly, and by Whitt's QNA equations elsewhere."""

import numpy as np
from scipy import sparse

from qnet.fitting.laws import Discrete, Law, Trace, Uniform, is_exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Queue
from qnet.model.linear import solve_balance
from qnet.model.paths import downstream, reachable
from qnet.networks.merging import Merged
from qnet.queues.stream import Stream

# QNA takes departures to be at least this variable, since constant service smooths them less than its formula says.
_LEAST_SERVICE_CV2 = 0.2


def arrival_streams(merged: Merged) -> list[Stream]:
    """Return the stream of jobs that each node is offered."""
    poisson = sees_poisson(merged)
    cv2 = np.ones(len(poisson))
    if not poisson.all():
        cv2 = np.where(poisson, 1.0, _arrival_cv2(merged))
    only_outside = merged.routing.T @ merged.served == 0
    columns = (column.tolist() for column in (merged.arriving, cv2, poisson, only_outside, merged.on_loop))
    streams = []
    for queue, rate, variability, is_poisson, is_entry, returns in zip(merged.queues, *columns, strict=True):
        gaps = queue.arrivals if is_entry else None
        streams.append(Stream(rate, gaps.cv2() if gaps else variability, gaps, is_poisson, returns))
    return streams


def least_gaps(merged: Merged) -> list[float]:
    """Return how close two arrivals can come at each node that has one input. At any other it is zero.

    One server spaces its departures by its shortest service. Constant times keep the spacing that they are given.
    """
    routing, inflow = merged.routing, merged.routing.tocsc()
    gaps = [0.0] * len(merged.queues)
    inputs = np.diff(inflow.indptr) + (merged.outside_rates > 0)
    pending = np.flatnonzero(inputs == 1)[::-1].tolist()
    while pending:
        node = pending.pop()
        if arrivals := merged.queues[node].arrivals:
            gap = _shortest(arrivals)
        else:
            source = inflow.indices[inflow.indptr[node]]
            gap = _least_between_departures(merged.queues[source], gaps[source])
        if gap > gaps[node]:
            gaps[node] = gap
            onward = routing.indices[routing.indptr[node] : routing.indptr[node + 1]]
            pending += onward[inputs[onward] == 1].tolist()
    return gaps


def _least_between_departures(queue: Queue, between_arrivals: float) -> float:
    """Return how close two departures from a queue can come, given how close two arrivals can."""
    least = 0.0
    if queue.servers == 1 and queue.kind.has_queue:
        least = _shortest(queue.service)
    never_queues = queue.service.mean() <= queue.servers * between_arrivals and not queue.vacation
    if never_queues and queue.service.cv2() == 0:
        least = max(least, between_arrivals)
    return least


def _shortest(law: Law) -> float:
    """Return the shortest time that a distribution can give. The shortest sample of a trace is no such bound."""
    if isinstance(law, Discrete | Uniform) and not isinstance(law, Trace):
        return float(law.ppf(0))
    return 0.0


def sees_poisson(merged: Merged) -> Mask:
    """Return the nodes with nothing upstream but Poisson arrivals and stable product-form stations."""
    irregular = np.array([q.arrivals is not None and not is_exponential(q.arrivals) for q in merged.queues])
    overloaded = merged.arriving >= SATURATED * merged.saturation_rates
    product_form = np.array([queue.keeps_product_form for queue in merged.queues])
    spoils = (overloaded | ~product_form) & (merged.served > 0)
    return ~(reachable(merged.routing, irregular) | downstream(merged.routing, spoils))


def _arrival_cv2(merged: Merged) -> Floats:
    """Return each node's ca², from the three rules of Whitt (1983), which are linear in ca² and so are solved together.

    Departures: cd² = 1 + (1 - ρ²)(ca² - 1) + ρ²(max(cs², 0.2) - 1)/√c.
    A split with probability p: p·cd² + 1 - p.
    A merge of streams with shares q: w·Σ q·c² + 1 - w, with w = 1 / (1 + 4(1 - ρ)²(1/Σq² - 1)).
    """
    queues = merged.queues
    busy = merged.served / merged.saturation_rates
    service_cv2 = np.array([1.0 if q.keeps_product_form else max(q.service.cv2(), _LEAST_SERVICE_CV2) for q in queues])
    outside_cv2 = np.array([q.arrivals.cv2() if q.arrivals else 1.0 for q in queues])
    from_service = busy**2 * (1 + (service_cv2 - 1) / np.sqrt([q.servers for q in queues]))

    links = merged.routing.tocoo()
    source, target, split = links.row, links.col, links.data
    total = np.where(merged.arriving > 0, merged.arriving, np.inf)
    share = merged.served[source] * split / total[target]
    outside_share = merged.outside_rates / total

    def summed(outside: Floats, inside: Floats) -> Floats:
        return outside + np.bincount(target, inside, minlength=len(queues))

    concentration = np.where(merged.arriving > 0, summed(outside_share**2, share**2), 1)
    weight = concentration / (concentration + 4 * (1 - busy) ** 2 * (1 - concentration))
    constant = summed(outside_share * outside_cv2, share * (1 - split + split * from_service[source]))
    carried = weight[target] * share * split * (1 - busy[source] ** 2)
    transfer = sparse.csr_array((carried, (target, source)), shape=links.shape)
    return np.maximum(solve_balance(transfer, weight * constant + 1 - weight), 0)
