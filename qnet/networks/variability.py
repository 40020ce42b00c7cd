"""How variable each station's arrivals are: where they are known exactly, and Whitt's QNA equations elsewhere."""

import numpy as np
from scipy import sparse

from qnet.fitting.laws import Discrete, Law, Trace, Uniform, is_exponential
from qnet.fitting.samples import Floats, Mask
from qnet.model import SATURATED, Network, Queue
from qnet.model.paths import downstream, reachable
from qnet.networks.linear import solve_balance
from qnet.networks.traffic import Flows
from qnet.queues.stream import Stream


def arrival_streams(network: Network, flows: Flows) -> list[Stream]:
    """What each station is offered."""
    poisson = sees_poisson(network, flows)
    cv2 = np.ones(len(poisson)) if poisson.all() else np.where(poisson, 1.0, _arrival_cv2(network, flows))
    only_outside = network.jobs.routing.T @ flows.served == 0
    figures = flows.arriving, cv2, poisson, only_outside, network.jobs.on_loop
    streams = []
    for queue, rate, variability, is_poisson, is_entry, returns in zip(
        network.queues, *(column.tolist() for column in figures), strict=True
    ):
        gaps = queue.arrivals if is_entry else None
        streams.append(Stream(rate, gaps.cv2() if gaps else variability, gaps, is_poisson, returns))
    return streams


def least_gaps(network: Network) -> list[float]:
    """How close two arrivals can come, at stations with one input; elsewhere zero.

    One server spaces its departures by its shortest service. Constant times keep the spacing that they are given.
    """
    routing, gaps = network.jobs.routing, [0.0] * len(network.names)
    inflow = routing.tocsc()
    inputs = np.diff(inflow.indptr) + (network.jobs.outside_rates > 0)
    pending = np.flatnonzero(inputs == 1)[::-1].tolist()
    while pending:
        if arrivals := network.queues[j := pending.pop()].arrivals:
            gap = _least(arrivals)
        else:
            source = inflow.indices[inflow.indptr[j]]
            gap = _least_between_departures(network.queues[source], gaps[source])
        if gap > gaps[j]:
            gaps[j], onward = gap, routing.indices[routing.indptr[j] : routing.indptr[j + 1]]
            pending += onward[inputs[onward] == 1].tolist()
    return gaps


def _least_between_departures(queue: Queue, between_arrivals: float) -> float:
    own = _least(queue.service) if queue.servers == 1 and queue.discipline != "ps" else 0.0
    never_queues = queue.service.mean() <= queue.servers * between_arrivals and not queue.vacation
    return max(own, between_arrivals * (queue.service.cv2() == 0 and never_queues))


def _least(law: Law | None) -> float:
    return float(law.ppf(0)) if isinstance(law, Discrete | Uniform) and not isinstance(law, Trace) else 0.0


def sees_poisson(network: Network, flows: Flows) -> Mask:
    """Stations with nothing upstream but Poisson arrivals and stable product-form stations."""
    irregular = np.array([s.arrivals is not None and not is_exponential(s.arrivals) for s in network.queues])
    overloaded = flows.arriving >= SATURATED * network.saturation_rates
    spoils = (overloaded | ~np.array([s.keeps_product_form for s in network.queues])) & (flows.served > 0)
    return ~(reachable(network.jobs.routing, irregular) | downstream(network.jobs.routing, spoils))


def _arrival_cv2(network: Network, flows: Flows) -> Floats:
    """Solve the three rules together, as they are linear in ca².

    Departures: cd² = 1 + (1 - ρ²)(ca² - 1) + ρ²(max(cs², 0.2) - 1)/√c.
    A split with probability p: p·cd² + 1 - p.
    A merge of streams with shares q: w·Σ q·c² + 1 - w, with w = 1 / (1 + 4(1 - ρ)²(1/Σq² - 1)).
    """
    stations = network.queues
    busy = flows.served / network.saturation_rates
    service_cv2 = np.array([1.0 if s.keeps_product_form else max(s.service.cv2(), 0.2) for s in stations])
    outside_cv2 = np.array([s.arrivals.cv2() if s.arrivals else 1.0 for s in stations])
    from_service = busy**2 * (1 + (service_cv2 - 1) / np.sqrt([s.servers for s in stations]))

    links = network.jobs.routing.tocoo()
    source, target, split = links.row, links.col, links.data
    total = np.where(flows.arriving > 0, flows.arriving, np.inf)
    share, outside_share = flows.served[source] * split / total[target], network.jobs.outside_rates / total

    def merged(outside: Floats, inside: Floats) -> Floats:
        return outside + np.bincount(target, inside, minlength=len(stations))

    concentration = np.where(flows.arriving > 0, merged(outside_share**2, share**2), 1)
    weight = concentration / (concentration + 4 * (1 - busy) ** 2 * (1 - concentration))
    constant = merged(outside_share * outside_cv2, share * (1 - split + split * from_service[source]))
    carried = weight[target] * share * split * (1 - busy[source] ** 2)
    transfer = sparse.csr_array((carried, (target, source)), shape=links.shape)
    return np.maximum(solve_balance(transfer, weight * constant + 1 - weight), 0)
