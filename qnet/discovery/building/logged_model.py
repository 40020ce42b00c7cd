"""A log's estimates as a model."""

import math
from dataclasses import replace

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.building.draft_from_events import draft_routed
from qnet.discovery.building.draft_from_spans import draft_traced, trace_requests
from qnet.discovery.building.given_servers import Servers, given_servers
from qnet.discovery.calendar.opening_hours import find_clock
from qnet.discovery.logged_network import LoggedNetwork, network_fields
from qnet.discovery.logs.events.lengths import with_starts
from qnet.discovery.logs.visits import Visits
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import trace_paths
from qnet.fitting import laws
from qnet.fitting.moments import Evidence
from qnet.formats.schema import build_network
from qnet.model import JobClass
from qnet.networks.class_traffic import offered_work

_PLACEHOLDER_LOAD = 0.5


def model_log(
    visits: Visits, hours: str | None, servers: Servers, arrival_rate: float | str | None = None, by_date: bool = False
) -> LoggedNetwork:
    """The network that a log describes, with the log attached. Profiles may be asked to keep each date."""
    if visits.includes_waiting:
        visits = with_starts(visits, given_servers(servers, visits.names))
    clock = find_clock(visits, hours)
    paths = trace_requests(visits) if visits.calls else trace_paths(visits, clock)
    visits, arrivals = paths.visits, Arrivals(paths, clock, arrival_rate, by_date)
    if len({name.strip() for name in visits.names}) < len(visits.names):
        raise InputError(f"{visits.place}: two stations differ only in unseen spaces. Make their names the same.")
    drafter = draft_traced if visits.calls else draft_routed
    draft = drafter(paths, clock, arrivals, given_servers(servers, visits.names))
    network = build_network(draft.document)
    if arrivals.basis == "placeholder":
        loads = offered_work(network) / network.on_duty
        network = network.with_load(_PLACEHOLDER_LOAD / (loads.max() or 1))
    classes = tuple(_with_evidence(jobs, draft.cases[jobs.name]) for jobs in network.classes)
    network = replace(network, classes=classes, altered=False)
    parts = network_fields(replace(network, files=visits.files))
    log = LoggedNetwork(**parts, draft=draft, clock=clock, arrivals=arrivals, as_logged=replace(network, warnings=()))
    return replace(log, warnings=(*visits.warnings, *draft.notices, *_assumptions(log), *network.warnings))


def _with_evidence(jobs: JobClass, cases: int) -> JobClass:
    """Its routes, and the level of a profile, are as sure as a count of its cases."""
    error = math.exp(1.96 / math.sqrt(cases))
    origin = laws.Origin(Evidence(cases, (1 / error, error), (1, 1)))
    source, *stops = (
        s._replace(arrivals=laws.with_origin(s.arrivals, origin)) if s.arrivals and s.profile else s
        for s in (jobs.source, *jobs.stops)
    )
    return replace(jobs, source=source, stops=tuple(stops), routed_cases=cases)


def _assumptions(log: LoggedNetwork) -> list[Notice]:
    visits, found = log.paths.visits, log.measured
    messages = {}
    if log.rate_basis == "placeholder":
        messages["no-arrival-rate"] = (
            "The log holds no two arrivals at different times, so it gives no arrival rate. The model's rate is a "
            "placeholder that makes the busiest station half busy. Give `arrival_rate`."
        )
    if peaks := [name for name, station in found.items() if station.servers_basis == "peak"]:
        messages["servers-estimated"] = (
            f"The servers at {listing(peaks, 5)} are a guess: the most visits seen at once, which may be too few or "
            "too many. Utilisation depends on it. Give the true numbers with `servers='STATION=N'`."
        )
    if short := [
        f"{station.peak_concurrency:,} at {name} (given {station.servers:,.0f})"
        for name, station in found.items()
        if station.contradicts_servers
    ]:
        messages["servers-below-log"] = (
            f"The log shows more visits in service at once than `servers` allows: {listing(short, 5)}. The model "
            "then describes a smaller system than the one that was logged."
        )
    if unknown := [name for name, station in found.items() if station.servers_basis == "unknown"]:
        messages["servers-unknown"] = (
            f"Nothing in the spans shows a limit on the requests that {listing(unknown, 5)} can handle at once, so the "
            "model has none there, and no load can slow them. For a forecast, give each one's threads or connections, "
            f"as in `servers='{unknown[0]}=8'`."
        )
    if visits.calls:
        messages["spans-include-queueing"] = (
            "Spans do not show CPUs, locks or disks that services share, so at a higher load their own times may grow. "
            "Nor do they show a request's wait before its root span. If traces are sampled, give `arrival_rate`."
        )
    elif not (log.paths.arrivals_logged or visits.includes_waiting):
        messages["arrivals-inferred"] = (
            "The log has no arrival times, so a measured wait is the time since the case's previous step ended, with "
            "any travel or delay. The wait before a case's first step is not seen."
        )
    if unserved := [name for name, station in found.items() if station.unserved]:
        messages["unserved"] = (
            f"Some visits to {listing(unserved, 5)} have no start. They are modelled as giving up, or as lost if "
            "they left a full station at once."
        )
    return [Notice(code, message) for code, message in messages.items()]
