"""A simulation as an analysis. The simulator only measures; what follows from flow balance is added here."""

import math

import numpy as np

from qnet.fitting.samples import Mask
from qnet.model import SATURATED, Network
from qnet.model.paths import leaving_only
from qnet.networks.traffic import Flows, offered_rates, solve_traffic
from qnet.networks.variability import arrival_streams, sees_poisson
from qnet.networks.whole import summarise_closed, summarise_open
from qnet.queues.stream import Stream, is_clockwork, kendall
from qnet.results import Analysis
from qnet.simulation.run import replayed_arrivals, run
from qnet.simulation.settings import Settings
from qnet.solve.compound import simulate_compound
from qnet.solve.findings import closed_cautions, mark_overloaded


def solve_by_simulation(network: Network, settings: Settings, replay: bool) -> Analysis:
    """Simulate a checked network."""
    if not network.is_plain:
        return simulate_compound(network, settings, replay)
    jobs, overloaded = network.jobs, np.zeros(len(network.names), bool)
    offered = np.zeros(len(overloaded)) if jobs.population else offered_rates(network)
    if not (jobs.population or replayed_arrivals(network, replay)):
        overloaded = _surely_overloaded(network)
    busy = np.minimum(offered * jobs.service_means, [station.servers for station in network.stations]).sum()
    _, (*rows, whole), overloaded, simulation, warnings, _ = run(
        network, settings, replay, overloaded, jobs.population or busy
    )
    flows = Flows(offered, *np.array([(row.arrival_rate, row.throughput) for row in rows]).T)
    streams = zip(sees_poisson(network, flows), jobs.routing.T @ flows.served == 0, strict=True)
    for row, queue, (poisson, is_entry), is_overloaded in zip(rows, network.queues, streams, overloaded, strict=True):
        row.model = kendall(queue, Stream(0, gaps=queue.arrivals if is_entry else None, poisson=poisson))
        row.visits = row.arrival_rate / rows[0].arrival_rate if jobs.population else row.visits
        if is_overloaded:
            mark_overloaded(row, row.arrival_rate / queue.saturation_rate, settings.questions)
    result = summarise_closed(network, rows) if jobs.population else summarise_open(network, flows, rows)
    result.simulation, result.within = simulation, settings.questions.within
    result.warnings += (*warnings, *closed_cautions(network, result))
    if not math.isfinite(result.response_time):
        result.response_time_half_width = math.nan
        result.response_time_percentiles, result.response_time_within = settings.questions.constant(math.nan, math.nan)
        return result
    result._fill_from(whole)
    if not jobs.population:
        result.response_time, result.throughput = whole.response_time, whole.throughput
    if network.losing.any() and not jobs.population:
        result.p_unserved = (whole.p_loss or 0) + (whole.p_abandon or 0.0)
        result.p_unserved_half_width = (whole.p_loss_half_width or 0) + (whole.p_abandon_half_width or 0.0)
    return result


def _surely_overloaded(network: Network) -> Mask:
    """Overloaded even if the stations that lose jobs passed none on. The run itself finds any others."""
    routing = leaving_only(network.jobs.routing, ~network.losing)
    lossless = network.without_losses().with_jobs(routing=routing)
    flows = solve_traffic(lossless)
    clockwork = [is_clockwork(*pair) for pair in zip(network.queues, arrival_streams(lossless, flows), strict=True)]
    return (flows.arriving >= SATURATED * network.saturation_rates) & ~network.losing & ~np.array(clockwork)
