"""What saturates first, where the time goes, and what one more server would save."""

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from itertools import chain

from fitting.errors import UnsupportedError
from fitting.wording import counted, duration, number, percent
from qnet.analysis import analyze
from qnet.model.graph import Model, as_network
from qnet.model.network import MOST_SERVERS, Network
from qnet.results import Analysis, Stations

# Each saving solves the whole network again, so a large one gets them for its leading stations only.
_MOST_TRIALS, _FEWEST_TRIALS, _STATION_BUDGET = 20, 2, 40_000


def bottleneck(
    model: Model,
    *,
    method: str = "auto",
    load: float = 1.0,
    percentiles: Iterable[float] | float = (),
    within: float | str | None = None,
) -> Analysis:
    """The analysis with its stations ranked by utilisation, a `verdict` in words, and the `costliest` station.

    Each station gains `time_share` (of the end-to-end time), `max_load` (the factor on arrivals that saturates
    it) and `saving` (end-to-end time saved by one more server there).

    >>> bottleneck({"arrivals": {"db": "8/s"}, "stations": {"db": {"service": "100ms"}}}).verdict
    'db is the bottleneck: it is busy 80% of the time, and saturates if load grows by 25%.'
    """
    network = as_network(model).with_load(load)
    result = analyze(network, method=method, percentiles=percentiles, within=within)
    ranked = sorted(result.stations.items(), key=lambda item: (item[0] != result.bottleneck, -item[1].utilization))
    result.stations = Stations(ranked)
    savings = _savings(network, result, lambda changed: analyze(changed, method=method))
    entering = float(network.outside_rates.sum())
    for name, station in zip(network.names, network.stations, strict=True):
        row = result.stations[name]
        offered = row.visits * entering / station.saturation_rate
        row.more["time_share"] = row.in_system / result.in_system if result.stable else math.nan
        row.more["max_load"] = math.nan if network.population else 1 / offered if offered else math.inf
        row.more["saving"] = savings.get(name, math.nan)
    result.more["costliest"] = max(result.stations, key=lambda name: result.stations[name].in_system)
    result.more["verdict"] = _verdict(result)
    result.more["advice"] = _advice(result, savings)
    return result


def _savings(network: Network, result: Analysis, solve: Callable[[Network], Analysis]) -> dict[str, float]:
    if not result.stable:
        return {}
    staffed = [name for name, row in result.stations.items() if row.servers < MOST_SERVERS]
    by_waiting = sorted(staffed, key=lambda name: -result.stations[name].in_queue)
    leading = list(dict.fromkeys(chain.from_iterable(zip(staffed, by_waiting, strict=True))))
    savings = {}
    for name in leading[: max(_FEWEST_TRIALS, min(_MOST_TRIALS, _STATION_BUDGET // len(network.names)))]:
        position = network.names.index(name)
        station = network.stations[position]
        with suppress(UnsupportedError):  # a second server can leave the models that have a formula
            changed = solve(network.with_station(position, station.with_servers(station.servers + 1)))
            savings[name] = result.response_time - changed.response_time
    return savings


def _verdict(result: Analysis) -> str:
    name, row = result.bottleneck, result.stations[result.bottleneck]
    if not result.stable:
        name = max(
            (n for n, r in result.stations.items() if math.isinf(r.wait)), key=lambda n: result.stations[n].utilization
        )
        row = result.stations[name]
        return (
            f"{name} is overloaded: it gets {percent(row.utilization)} of the work it can do. To carry the full load "
            f"it needs at least {counted(row.servers_needed, 'server')}, and has {row.servers:,}."
        )
    if row.utilization == 0:
        return "There is no bottleneck: every job finds a free server, at any load."
    busy = "it is" if row.servers == 1 else f"its {counted(row.servers, 'server')} are"
    opening = f"{name} is the bottleneck: {busy} busy {percent(row.utilization)} of the time"
    if "population" in result.more:
        limit = f"caps throughput once there are more than about {number(result.saturation_population)} jobs"
        return f"{opening}, which {limit}."
    if "p_unserved" in result.more:
        return f"{opening}, and {percent(result.p_unserved)} of all jobs leave unserved."
    growth = f"by {percent(result.max_load - 1)}" if result.max_load < 3 else f"to {result.max_load:,.1f} times today's"
    return f"{opening}, and {'saturates' if row.servers == 1 else 'saturate'} if load grows {growth}."


def _advice(result: Analysis, savings: dict[str, float]) -> list[str]:
    if not result.stable:
        tightest = min(result.stations, key=lambda name: result.stations[name].max_load)
        return [
            f"With today's servers, {tightest} limits arrivals to {percent(result.max_load)} of their present rate."
        ]
    sentences = []
    if result.costliest != result.bottleneck:
        share, bottleneck_share = (result.stations[name].time_share for name in (result.costliest, result.bottleneck))
        sentences.append(
            f"The busiest station is not the one that costs most time: {result.costliest} takes {percent(share)} "
            f"of a job's time, and {result.bottleneck} {percent(bottleneck_share)}."
        )
    best = max(savings, key=lambda name: savings[name], default=None)
    if best is not None and savings[best] >= 0.005 * result.response_time:
        saved, total = (duration(time, result.time_unit) for time in (savings[best], result.response_time))
        about = "" if result.basis == "exact" else "about "
        sentences.append(f"One more server helps most at {best}: it saves {about}{saved} of {total} end to end.")
    elif best is not None and "p_unserved" not in result.more:
        sentences.append("No single extra server saves even 0.5% of the response time. Faster service would.")
    return sentences
