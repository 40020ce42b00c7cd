"""A bottleneck report in words."""

import math

from qnet.common.errors import listing
from qnet.common.labels import shown_basis
from qnet.common.plain_data import or_nan
from qnet.common.wording import counted, duration, number, percent
from qnet.discovery.checking.sentences import log_sentences
from qnet.results import Analysis, StationResult

_TIGHT = 0.5  # a utilisation
_MOSTLY_OWN = 0.8  # of a server's busy time


def verdict(result: Analysis) -> str:
    """The one sentence to read first."""
    short = (name for name, row in result.resources.items() if row.servers_needed and not result.stable)
    row = result.resources[name := next(short, result.bottleneck)]
    if deadlock := _deadlock(result):
        return deadlock[0] + "."
    guess = f"On a guess of {counted(row.servers, 'server')}, " if row.servers_basis == "peak" else ""
    return guess + _finding(result, name, row)


def _deadlock(result: Analysis) -> list[str]:
    """The sentences of its warning, if one happened."""
    return next((n.message.split(". ") for n in result.warnings if n.code == "deadlock" and not result.stable), [])


def _finding(result: Analysis, name: str, row: StationResult) -> str:
    if not result.stable and row.own_utilization is not None:
        return f"{name} is the bottleneck, and limits the load to {percent(result.max_load)} of this."
    if not result.stable:
        return (
            f"{name} is overloaded: it gets {percent(row.utilization)} of the work it can do"
            f"{' on duty' * bool(row.mean_servers)}. To carry the full load "
            f"it needs at least {counted(row.servers_needed or 0, 'server')}, and has {row.servers:,}."
        )
    if row.utilization == 0:
        if any(other.servers_basis == "unknown" for other in result.stations.values()):
            return "No bottleneck can be named, as the log does not show how many servers there are."
        return "There is no bottleneck: every job finds a free server, at any load."
    busy = "it is" if row.servers == 1 or row.servers_basis == "peak" else f"its {counted(row.servers, 'server')} are"
    busy = "its servers are" if row.mean_servers else busy
    opening = f"{name} is the bottleneck: {busy} busy {percent(row.utilization)} of the time"
    opening += " on duty" * bool(row.mean_servers)
    if result.saturation_population:
        return f"{opening}, which caps throughput above about {number(result.saturation_population)} jobs."
    if or_nan(result.wait_explained) < 0.5:
        return f"{opening}, but most of the waiting in the log is not queueing for busy servers."
    if result.p_unserved is not None:
        return f"{opening}, and {percent(result.p_unserved)} of all jobs leave unserved."
    if result.replayed:
        wait = duration(row.wait, result.time_unit)
        return f"{opening} on average, but arrivals are uneven, and in a replay jobs wait {wait} there."
    if result.overtime_load is not None:
        filling = f", and the work fills that time if load grows {_growth(result.overtime_load)}"
        return f"{opening}{filling if result.overtime_load > 1 else ', so they need overtime'}."
    if not result.max_load >= 1:
        return f"{opening}."
    return f"{opening}, and {'saturates' if busy == 'it is' else 'saturate'} if load grows {_growth(result.max_load)}."


def _growth(factor: float) -> str:
    return f"by {percent(factor - 1)}" if factor < 3 else f"to {factor:,.1f} times this"


def advice(result: Analysis) -> list[str]:
    """Where the time goes, and what to do."""
    if deadlock := _deadlock(result):
        return deadlock[-1:]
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
    sentences, shares = _holding(result) + _classes(result), result.stations.ranked(lambda row: row.time_share)
    share, bottleneck_share = max(shares.values(), default=0), result.resources[result.bottleneck].time_share or 0
    if share > bottleneck_share * 1.01 and result.resources[result.bottleneck].utilization:
        sentences.append(
            f"The busiest station is not the one that costs most time: {result.costliest} takes {percent(share)} "
            f"of a job's time, and {result.bottleneck} {percent(bottleneck_share)}."
        )
    return log_sentences(result) + sentences + _next_server(result)


def _holding(result: Analysis) -> list[str]:
    """Whether the bottleneck's servers work, or only wait."""
    name, row = result.bottleneck, result.resources[result.bottleneck]
    if row.own_utilization is None or not row.utilization:
        return []
    callers = {
        other: own
        for other, own in result.resources.items()
        if or_nan(own.own_utilization) < _MOSTLY_OWN * own.utilization
    }
    if name in callers:
        own = percent(round(row.own_utilization / min(row.utilization, 1), 2))
        if not (result.steps or any(jobs.steps for jobs in result.classes.values())):
            rest = "it is blocked by a full station. More places there would free it"
        elif row.utilization > _TIGHT:
            rest = "it waits on other stations, which have room to spare: its pool is too small"
        else:
            rest = "it waits on other stations, which have more room to spare: its pool will run out first"
        return [f"Only {own} of its busy time is its own work. For the rest {rest}."]
    return [f"As it slows, it fills the servers of {listing(callers, 3)}, which wait on others."] * bool(callers)


def rows_at(result: Analysis, name: str) -> dict[str, list[StationResult]]:
    """For each class that uses a station or a pool, its rows there."""
    stations = [station for station, row in result.stations.items() if name in (station, row.pool)]
    found = {
        owner: [jobs.stations[s] for s in stations if s in jobs.stations] for owner, jobs in result.classes.items()
    }
    return {owner: rows for owner, rows in found.items() if rows}


def waiting_shares(result: Analysis) -> dict[str, float]:
    """By class, the share of its response time that it waits at the bottleneck."""
    waiting = {owner: sum(row.in_queue for row in rows) for owner, rows in rows_at(result, result.bottleneck).items()}
    return {
        owner: 1.0 if math.isinf(jobs) else jobs / result.classes[owner].in_system for owner, jobs in waiting.items()
    }


def _classes(result: Analysis) -> list[str]:
    heaviest, hit, at = result.heaviest_class, result.hardest_hit_class, result.bottleneck
    if len(result.classes) < 2 or not (heaviest and hit and result.resources[at].utilization):
        return []
    work = {owner: sum(row.utilization for row in rows) for owner, rows in rows_at(result, at).items()}
    uses = f"{heaviest} brings most of the work at {at} ({percent(round(work[heaviest] / sum(work.values()), 2))})."
    if starved := [name for name, jobs in result.classes.items() if not jobs.stable]:
        spared = [name for name in result.classes if name not in starved]
        return [
            f"{uses} The queue has no end for {listing(starved, 4)}"
            + (f", but has for {listing(spared, 4)}." if spared else ".")
        ]
    share = round(waiting_shares(result)[hit], 2)
    return [uses + f" {hit} suffers most: waiting there is {percent(share)} of its response time." * (share > 0)]


def _next_server(result: Analysis) -> list[str]:
    about = "" if shown_basis(result) == "exact" else "about "
    name, served = _first(result.resources.ranked(lambda row: row.p_unserved_saving))
    if served >= 1e-3:
        left = percent(max(or_nan(result.p_unserved) - served, 0))
        return [f"{_one_more(result, name)} helps most at {name}: the share unserved falls to {about}{left}."]
    name, saved = _first(savings := result.resources.ranked(lambda row: row.saving))
    if saved >= 0.005 * result.response_time:
        saving, total = (duration(time, result.time_unit) for time in (saved, result.response_time))
        return [f"{_one_more(result, name)} helps most at {name}: it saves {about}{saving} of {total} end to end."]
    untried = sum(row.in_queue for other, row in result.resources.items() if other not in savings and not row.pool)
    if name and untried < 0.005 * result.in_system:
        return ["No single extra server saves even 0.5% of the response time. Faster service would."]
    return []


def _one_more(result: Analysis, name: str) -> str:
    return "One more server" + " at all open times" * bool(result.resources[name].mean_servers)


def _first(ranked: dict[str, float]) -> tuple[str, float]:
    return next(iter(ranked.items()), ("", -math.inf))
