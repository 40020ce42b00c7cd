"""M/M/c, M/G/1 and G/G/c, which are one formula."""

import math

from qnet.model.network import Station
from qnet.queues.erlang import delay
from qnet.queues.stream import SATURATED, Stream, kendall
from qnet.results import StationResult


def kingman(station: Station, stream: Stream) -> StationResult:
    """W = (ca² + cs²)/2 · W(M/M/c), with W(M/M/c) = C(c, a)·D / (c - a), for an offered load a < c.

    With Poisson input this is exact for exponential service, and for one server (Pollaczek-Khinchine).
    """
    service, servers = station.service.mean(), station.servers
    load = stream.rate * service
    if math.isinf(servers):
        p_wait, wait = 0.0, 0.0
    elif load / servers >= SATURATED:
        p_wait, wait = 1.0, math.inf
    else:
        p_wait = delay(int(servers), load)
        wait = (stream.cv2 + station.service.cv2()) / 2 * p_wait * service / (servers - load)
    exact = math.isinf(servers) or (stream.poisson and (servers == 1 or station.keeps_product_form))
    return StationResult(
        servers=servers,
        arrival_rate=stream.rate,
        throughput=min(stream.rate, station.saturation_rate),
        utilization=load / servers,
        ca2=stream.cv2,
        cs2=station.service.cv2(),
        wait=wait,
        response_time=wait + service,
        in_queue=stream.rate * wait,
        in_system=stream.rate * wait + load,
        p_wait=p_wait if wait > 0 else 0.0,
        model=kendall(station, stream),
        basis="exact" if exact else "approximate",
    )
