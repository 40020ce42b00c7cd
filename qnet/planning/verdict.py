"""A bottleneck report in words."""

import math

import numpy as np

from qnet.common.errors import listing
from qnet.common.labels import shown_basis
from qnet.common.plain_data import or_nan
from qnet.common.wording import counted, duration, number, percent
from qnet.discovery.checking.sentences import log_sentences
from qnet.results import Analysis, StationResult, Status
from qnet.results.status import Hold
from qnet.solve.blame import hold_reasons
from qnet.solve.evidence import unseen_limit

_TIGHT = 0.5  # a utilisation above which a pool of threads is called too small
_MOSTLY_OWN = 0.8  # servers that spend less than this share of their busy time on their own work are said to wait
_NOTABLE_SAVING = 0.005  # of the response time
_NOTABLE_STRETCH = 1.1  # of the computing on a processor
_NOTABLE_SERVED = 0.001  # of all jobs


def verdict(result: Analysis) -> str:
    """Return the one sentence of a bottleneck report to read first."""
    if result.status is Status.DEADLOCKED:
        assert result._deadlock is not None
        return result._deadlock.finding
    short = (name for name, row in result.resources.items() if row.servers_needed and not result.stable)
    name = next(short, result.bottleneck)
    row = result.resources[name]
    guess = f"On a guess of {counted(row.servers, 'server')}, " if row.servers_basis == "peak" else ""
    if name in result.processors and row.servers_basis == "inferred":
        guess = "Going by how requests slow one another in the log, "
    return guess + (_finding(result, name, row) if result.stable else _overload(result, name, row))


def _overload(result: Analysis, name: str, row: StationResult) -> str:
    """Return the verdict on a network that is overloaded at this resource."""
    if row.own_utilization is not None and math.isfinite(result.max_load) and name not in result.processors:
        return f"{name} is the bottleneck, and limits the load to {percent(result.max_load)} of this."
    if not row.servers_needed:
        return f"{name} is overloaded: it gets {percent(row.utilization)} of the work that it can sustain."
    when = " on duty" if row.mean_servers else ""
    return (
        f"{name} is overloaded: it gets {percent(row.utilization)} of the work it can do{when}. To carry the full load "
        f"it needs at least {counted(row.servers_needed, server_word(result, name))}, and has {row.servers:,}."
    )


def _finding(result: Analysis, name: str, row: StationResult) -> str:
    """Return the verdict on a stable network with this bottleneck."""
    if row.utilization == 0:
        if any(other.servers_basis == "unknown" for other in result.stations.values()):
            return "No bottleneck can be named, as the log does not show how many servers there are."
        if result._network and unseen_limit(result._network):
            return "No bottleneck can be named, as the measurements reached no limit."
        return "There is no bottleneck: every job finds a free server, at any load."
    busy = f"busy {percent(row.utilization)} of the time"
    if row.mean_servers:
        opening, saturates = f"{name} is the bottleneck: its servers are {busy} on duty", "saturate"
    elif row.servers == math.inf:
        opening, saturates = (
            f"{name} is the bottleneck: it does {percent(row.utilization)} of the most it can",
            "saturates",
        )
    elif row.servers == 1 or row.servers_basis == "peak":
        opening, saturates = f"{name} is the bottleneck: it is {busy}", "saturates"
    else:
        servers = counted(row.servers, server_word(result, name))
        opening, saturates = f"{name} is the bottleneck: its {servers} are {busy}", "saturate"
    if result.saturation_population:
        return f"{opening}, which caps throughput above about {number(result.saturation_population)} jobs."
    if or_nan(result.wait_explained) < 0.5:
        return f"{opening}, but most of the waiting in the log is not queueing for busy servers."
    if result.p_unserved is not None:
        return f"{opening}, and {percent(result.p_unserved)} of all jobs leave unserved."
    if result.replayed:
        wait = duration(row.wait, result.time_unit)
        return f"{opening} on average, but arrivals are uneven, and in a replay jobs wait {wait} there."
    if result.overtime_load is not None and result.overtime_load > 1:
        return f"{opening}, and the work fills that time if load grows {_growth(result.overtime_load)}."
    if result.overtime_load is not None:
        return f"{opening}, so they need overtime."
    if not 1 <= result.max_load < math.inf:
        return f"{opening}."
    if result.max_load_at_most:
        return f"{opening}. Load can grow {_growth(result.max_load)} at most."
    return f"{opening}, and {saturates} if load grows {_growth(result.max_load)}."


def server_word(result: Analysis, name: str) -> str:
    """Return what one server of this resource is called."""
    return "core" if name in result.processors else "server"


def _growth(factor: float) -> str:
    """Return the words for a load that grows by this factor."""
    return f"by {percent(factor - 1)}" if factor < 3 else f"to {factor:,.1f} times this"


def advice(result: Analysis) -> list[str]:
    """Return the sentences that say where the time goes, and what to do."""
    if result.status is Status.DEADLOCKED:
        assert result._deadlock is not None
        return [result._deadlock.remedy]
    if not result.stable:
        limits = [
            name
            for name, row in result.resources.items()
            if not row.pool and row.own_utilization is None and math.isclose(or_nan(row.max_load), result.max_load)
        ]
        limit = percent(result.max_load)
        sentences = [
            f"With today's servers, {name} limits arrivals to {limit} of their present rate." for name in limits[:1]
        ]
        return sentences + _holding(result) + _classes(result)
    sentences = _sharing(result) + _holding(result) + _classes(result)
    share = max(result.stations.ranked(lambda row: row.time_share).values(), default=0)
    bottleneck_share = result.resources[result.bottleneck].time_share or 0
    is_station = result.bottleneck not in result.processors
    if share > bottleneck_share * 1.01 and result.resources[result.bottleneck].utilization and is_station:
        sentences.append(
            f"The busiest station is not the one that costs most time: {result.costliest} takes {percent(share)} "
            f"of a job's time, and {result.bottleneck} {percent(bottleneck_share)}."
        )
    return log_sentences(result) + sentences + _next_server(result)


def _sharing(result: Analysis) -> list[str]:
    """Return a sentence on what sharing costs, if the bottleneck is a processor."""
    if (row := result.processors.get(result.bottleneck)) is None or not row.in_queue:
        return []
    users = [name for name, own in result.stations.items() if own.processor == result.bottleneck]
    stretch = row.response_time / (row.response_time - row.wait)
    if stretch < _NOTABLE_STRETCH:
        return []
    longer = f"{number(stretch, 2)} times as long as it would alone"
    return [f"Sharing it makes the computing at {listing(users, 4)} take {longer}."]


def _holding(result: Analysis) -> list[str]:
    """Return a sentence on whether the bottleneck's servers work or only wait, if jobs hold servers in this network."""
    name, row = result.bottleneck, result.resources[result.bottleneck]
    if row.own_utilization is None or not row.utilization:
        return []
    callers = {
        other: own
        for other, own in result.resources.items()
        if or_nan(own.own_utilization) < _MOSTLY_OWN * own.utilization and other not in result.processors
    }
    if name in result.processors:
        callers = {other: own for other, own in callers.items() if own.utilization > _TIGHT}
    if name not in callers:
        return [f"As it slows, it fills the servers of {listing(callers, 3)}, which wait on others."] if callers else []
    assert result._network is not None
    reasons = hold_reasons(result._network, name)
    if reasons == {Hold.BLOCKING}:
        rest = "it is blocked by a full station. More places there would free it"
    elif Hold.BLOCKING in reasons:
        rest = "it waits for its calls, or is blocked by a full station"
    elif reasons == {Hold.PROCESSOR}:
        rest = "its jobs lose time to others on their processor"
    elif not reasons:
        rest = "its jobs slow one another down"
    elif row.utilization > _TIGHT:
        rest = "it waits on other stations, which have room to spare: its pool is too small"
    else:
        rest = "it waits on other stations, which have more room to spare: its pool will run out first"
    own = percent(round(row.own_utilization / min(row.utilization, 1), 2))
    return [f"Only {own} of its busy time is its own work. For the rest {rest}."]


def rows_at(result: Analysis, name: str) -> dict[str, list[StationResult]]:
    """Return, for each class that uses this resource, its rows at the stations that it serves."""
    stations = [station for station, row in result.stations.items() if name in (station, row.pool, row.processor)]
    found = {
        owner: [jobs.stations[s] for s in stations if s in jobs.stations] for owner, jobs in result.classes.items()
    }
    return {owner: rows for owner, rows in found.items() if rows}


def work_by_class(result: Analysis, name: str) -> dict[str, float]:
    """Return amounts in proportion to the work that each class brings this resource, for the classes that use it."""
    if name not in result.processors:
        return {owner: sum(row.utilization for row in rows) for owner, rows in rows_at(result, name).items()}
    network = result._network
    assert network is not None
    course, demand = network.course, network.demand
    is_here = network.processors_of(course) == list(network.resources).index(name)
    work = np.bincount(course.owner, demand.rates * demand.processor_times * is_here).tolist()
    cycles = [result.classes[jobs.name].throughput if jobs.population else 1 for jobs in network.classes]
    return {jobs.name: own * rate for jobs, own, rate in zip(network.classes, work, cycles, strict=True) if own}


def jobs_held_up(result: Analysis, name: str, rows: list[StationResult]) -> float:
    """Return the mean number of jobs of these rows that wait at this resource, or that lose time to this processor."""
    if name not in result.processors:
        return sum(row.in_queue for row in rows)
    return sum(math.inf if math.isinf(row.wait) else row.throughput * (row.sharing_time or 0) for row in rows)


def waiting_shares(result: Analysis) -> dict[str, float]:
    """Return the share of each class's response time that it spends waiting at the bottleneck."""
    name = result.bottleneck
    waiting = {owner: jobs_held_up(result, name, rows) for owner, rows in rows_at(result, name).items()}
    shares = {}
    for owner, jobs in waiting.items():
        inside = result.classes[owner].in_system
        if math.isinf(jobs):
            shares[owner] = 1.0
        else:
            shares[owner] = jobs / inside if inside else 0.0
    return shares


def _classes(result: Analysis) -> list[str]:
    """Return a sentence on which class brings the bottleneck most work and which suffers most, if there are several."""
    heaviest, hit, at = result.heaviest_class, result.hardest_hit_class, result.bottleneck
    if len(result.classes) < 2 or not (heaviest and hit and result.resources[at].utilization):
        return []
    work = work_by_class(result, at)
    uses = f"{heaviest} brings most of the work at {at} ({percent(round(work[heaviest] / sum(work.values()), 2))})."
    if starved := [name for name, jobs in result.classes.items() if not jobs.stable]:
        spared = [name for name in result.classes if name not in starved]
        but = f", but has for {listing(spared, 4)}" if spared else ""
        return [f"{uses} The queue has no end for {listing(starved, 4)}{but}."]
    share = round(waiting_shares(result)[hit], 2)
    if share > 0:
        return [f"{uses} {hit} suffers most: waiting there is {percent(share)} of its response time."]
    return [uses]


def _next_server(result: Analysis) -> list[str]:
    """Return a sentence on where one more server helps most, if that is known."""
    about = "" if shown_basis(result) == "exact" else "about "
    name, served = _first(result.resources.ranked(lambda row: row.p_unserved_saving))
    if served >= _NOTABLE_SERVED:
        left = percent(max(or_nan(result.p_unserved) - served, 0))
        return [f"{_one_more(result, name)} helps most at {name}: the share unserved falls to {about}{left}."]
    savings = result.resources.ranked(lambda row: row.saving)
    name, saved = _first(savings)
    if saved >= _NOTABLE_SAVING * result.response_time:
        saving, total = (duration(time, result.time_unit) for time in (saved, result.response_time))
        return [f"{_one_more(result, name)} helps most at {name}: it saves {about}{saving} of {total} end to end."]
    untried = sum(row.in_queue for other, row in result.resources.items() if other not in savings and not row.pool)
    if name and untried < _NOTABLE_SAVING * result.in_system:
        return ["No single extra server saves even 0.5% of the response time. Faster service would."]
    return []


def _one_more(result: Analysis, name: str) -> str:
    """Return the words for one more server at this resource."""
    if result.resources[name].mean_servers:
        return "One more server at all open times"
    return f"One more {server_word(result, name)}"


def _first(ranked: dict[str, float]) -> tuple[str, float]:
    """Return the first name and value of a ranking, or no name if it is empty."""
    return next(iter(ranked.items()), ("", -math.inf))
