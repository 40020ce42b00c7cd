"""Building a network from a log's visits, with the log and the model's provenance attached."""

import math
from collections.abc import Iterator
from dataclasses import replace

from qnet.common.errors import InputError, Notice, listing
from qnet.discovery.building.draft_from_events import draft_from_events
from qnet.discovery.building.draft_from_spans import draft_from_spans, follow_requests
from qnet.discovery.building.given_servers import Servers, given_servers
from qnet.discovery.calendar.opening_hours import Clock, find_clock
from qnet.discovery.logged_network import Draft, LoggedNetwork, network_fields
from qnet.discovery.logs.events.lengths import with_spread_times, with_starts
from qnet.discovery.logs.visits import Visits
from qnet.discovery.measuring.arrivals import Arrivals
from qnet.discovery.measuring.case_paths import follow_cases
from qnet.discovery.provenance import class_rates, known, observed_station, total_rate
from qnet.discovery.sharing.finding import Hardware
from qnet.fitting import laws
from qnet.fitting.moments import Evidence
from qnet.formats.schema import build_network
from qnet.model import JobClass, Network, Stop
from qnet.model.provenance import STATIONS, Caution, Observed, Provenance

_PLACEHOLDER_LOAD = 0.5  # the utilisation of the busiest station, when the log gives no arrival rate


def model_log(
    visits: Visits,
    hours: str | None,
    servers: Servers,
    hardware: Hardware,
    arrival_rate: float | str | None = None,
    by_date: bool = False,
) -> LoggedNetwork:
    """Return the network that a log describes, with the log attached.

    With `by_date`, an arrival profile follows the log's own dates, and is not folded into a typical day or week.
    """
    if hardware.cpu is not None and not visits.calls:
        visits = with_spread_times(visits)
    if visits.includes_waiting:
        visits = with_starts(visits, given_servers(servers, visits.names))
    clock = find_clock(visits, hours)
    paths = follow_requests(visits) if visits.calls else follow_cases(visits, clock)
    visits = paths.visits
    arrivals = Arrivals(paths, clock, arrival_rate, by_date)
    if len({name.strip() for name in visits.names}) < len(visits.names):
        raise InputError(f"{visits.place}: two stations differ only in unseen spaces. Make their names the same.")
    drafter = draft_from_spans if visits.calls else draft_from_events
    draft = drafter(paths, clock, arrivals, given_servers(servers, visits.names), hardware)
    network = build_network(draft.document)
    has_rate = arrivals.basis != "placeholder"
    if not has_rate:
        loads = network.demand.offered / network.demand.on_duty
        network = network.with_load(_PLACEHOLDER_LOAD / (loads.max() or 1))
    classes = tuple(_with_evidence(jobs, draft.cases[jobs.name]) for jobs in network.classes)
    network = replace(network, classes=classes, altered=False)
    as_logged = replace(network, warnings=())
    provenance = _provenance(network, draft, clock, has_rate)
    warnings = (*provenance.warnings(network), *network.warnings)
    network = replace(network, files=(*visits.files, *draft.sharing.files), provenance=provenance, warnings=warnings)
    return LoggedNetwork(**network_fields(network), draft=draft, clock=clock, arrivals=arrivals, as_logged=as_logged)


def _with_evidence(jobs: JobClass, cases: int) -> JobClass:
    """Return the class with a note of how many cases its routing, and the level of any profile, were counted from."""
    # The 95% interval of a Poisson count, as a factor on it.
    factor = math.exp(1.96 / math.sqrt(cases))
    origin = laws.Origin(Evidence(cases, (1 / factor, factor), (1, 1)))

    def noted(stop: Stop) -> Stop:
        if stop.arrivals and stop.profile:
            return stop._replace(arrivals=laws.with_origin(stop.arrivals, origin))
        return stop

    return replace(jobs, source=noted(jobs.source), stops=tuple(map(noted, jobs.stops)), routed_cases=cases)


def _provenance(network: Network, draft: Draft, clock: Clock, has_rate: bool) -> Provenance:
    """Return the provenance of a new model. How well it matches its log is added once it has been solved."""
    paths, visits = draft.paths, draft.paths.visits
    stations = {}
    for name, found in draft.measured.items():
        stations[name] = observed_station(
            network,
            name,
            visits=found.n,
            utilization=known(found.utilization) if math.isfinite(found.servers) else None,
            mean_concurrency=known(found.mean_concurrency),
            peak_concurrency=found.peak_concurrency,
            wait=known(found.wait),
            servers_basis=found.servers_basis,
        )
    for name, processor in draft.sharing.processors.items():
        stations[name] = observed_station(
            network, name, utilization=processor.utilization, servers_basis=processor.basis
        )
    observed = Observed(
        arrival_rate=total_rate(network) if has_rate else None,
        response_time=known(paths.response_time),
        class_rates=class_rates(network) if has_rate else {},
        stations=stations,
    )
    cautions = [Caution.of(notice) for notice in (*visits.warnings, *draft.notices, *draft.sharing.notices)]
    if not has_rate:
        message = (
            "The log holds no two arrivals at different times, so it gives no arrival rate. The model's rate is a "
            "placeholder that makes the busiest station half busy. Give `arrival_rate`."
        )
        cautions.append(Caution.of(Notice("no-arrival-rate", message)))
    names = tuple(name for name in network.names if name in draft.measured)
    cautions += _server_cautions(draft, names)
    cautions += map(Caution.of, _assumptions(draft, names))
    return Provenance(
        built_from=visits.place,
        kind="spans" if visits.calls else "an event log",
        cases=paths.cases,
        columns=visits.columns,
        clock=clock.description,
        findings=draft.findings,
        observed=observed,
        unseen_limit=draft.sharing.unseen_limit if has_rate else None,
        cautions=tuple(cautions),
    )


def _server_cautions(draft: Draft, names: tuple[str, ...]) -> Iterator[Caution]:
    """Yield a caution for the stations whose servers are guessed, are contradicted by the log, or are unknown."""
    measured = draft.measured
    if guessed := tuple(name for name in names if measured[name].servers_basis == "peak"):
        message = (
            f"The servers at {STATIONS} are a guess: the most visits seen at once, which may be too few or "
            "too many. Utilisation depends on it. Give the true numbers with `servers='STATION=N'`."
        )
        yield Caution.of(Notice("servers-estimated", message), "servers", guessed)
    if too_few := tuple(name for name in names if measured[name].contradicts_servers):
        counts = (
            f"{measured[name].peak_concurrency:,} at {name} (given {measured[name].servers:,.0f})" for name in too_few
        )
        message = (
            f"The log shows more visits in service at once than `servers` allows: {listing(counts, 5)}. The model "
            "then describes a smaller system than the one that was logged."
        )
        yield Caution.of(Notice("servers-below-log", message), "servers", too_few)
    unlimited = [name for name in names if measured[name].servers_basis == "unknown"]
    if only_by_cores := tuple(name for name in unlimited if draft.sharing.processor_of(name)):
        message = (
            f"The log shows no limit on the requests that {STATIONS} can handle at once, so only the processor limits "
            "them in the model. Threads or connections may run out first: give them, as in "
            f"`servers='{only_by_cores[0]}=8'`."
        )
        yield Caution.of(Notice("threads-unknown", message), "servers", only_by_cores)
    if unknown := tuple(name for name in unlimited if name not in only_by_cores):
        message = (
            f"Nothing in the spans shows a limit on the requests that {STATIONS} can handle at once, so the "
            "model has none there, and no load can slow them. For a forecast, give each one's threads or connections, "
            f"as in `servers='{unknown[0]}=8'`."
        )
        yield Caution.of(Notice("servers-unknown", message), "servers", unknown)


def _assumptions(draft: Draft, names: tuple[str, ...]) -> Iterator[Notice]:
    """Yield a warning for each thing that this kind of log cannot show, and that the model had to assume."""
    visits = draft.paths.visits
    if visits.calls:
        unseen = "locks or disks" if draft.sharing.processors else "CPUs, locks or disks"
        yield Notice(
            "spans-include-queueing",
            f"Spans do not show {unseen} that services share, so at a higher load their own times may grow. "
            "Nor do they show a request's wait before its root span. If traces are sampled, give `arrival_rate`.",
        )
    elif not (draft.paths.arrivals_logged or visits.includes_waiting):
        yield Notice(
            "arrivals-inferred",
            "The log has no arrival times, so a measured wait is the time since the case's previous step ended, with "
            "any travel or delay. The wait before a case's first step is not seen.",
        )
    unsplit = [name for name in names if draft.measured[name].servers_basis not in ("given", "unknown")]
    if visits.includes_waiting and unsplit:
        yield Notice(
            "includes-waiting",
            f"The log has only response times at {listing(unsplit, 5)}, so it cannot show how much was waiting, nor "
            "how busy the servers were. All was taken as service, which overstates it. Give `servers='STATION=N'`.",
        )
    if unserved := [name for name in names if draft.measured[name].unserved]:
        yield Notice(
            "unserved",
            f"Some visits to {listing(unserved, 5)} have no start. They are modelled as giving up, or as lost if "
            "they left a full station at once.",
        )
