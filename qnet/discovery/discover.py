"""The public function `discover`, which builds a model from a log or from totals."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from qnet.common.errors import InputError
from qnet.common.files import FilePath
from qnet.discovery.building.given_servers import Servers
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.result import Discovery
from qnet.discovery.totals.result import TotalsDiscovery
from qnet.fitting.samples import trace_options
from qnet.simulation.settings import Progress, silent


def discover(
    log: FilePath | Sequence[FilePath],
    *,
    case: str | int | None = None,
    station: str | int | None = None,
    arrival: str | int | None = None,
    start: str | int | None = None,
    end: str | int | None = None,
    resource: str | int | None = None,
    duration: str | int | None = None,
    wait: str | int | None = None,
    lifecycle: str | int | None = None,
    left: str | int | None = None,
    job_class: str | int | None = None,
    counts: str | int | None = None,
    rates: str | Sequence[str | int] | None = None,
    busy: str | Sequence[str | int] | None = None,
    users: str | int | None = None,
    throughput: str | int | None = None,
    servers: Servers = (),
    cpu: float | FilePath | Sequence[FilePath] | None = None,
    cores: int | str | Sequence[str] | Mapping[str, int] | None = None,
    hours: str | None = None,
    arrival_rate: float | str | None = None,
    unit: str | None = None,
    where: str | Sequence[str] = (),
    pattern: str | None = None,
    sheet: str | int | None = None,
    header: bool | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    time_format: str | None = None,
    open_until: str | None = None,
    backtest: bool = False,
    against: FilePath | Sequence[FilePath] | None = None,
    progress: Progress | None = None,
) -> Discovery:
    """Build a model from an event log, a single queue's log, spans, an interval report, counters or a load test.

    A column is given by its name, or by its number counted from 1. Those that are not given are guessed.

    Parameters
    ----------
    log
        A file, a glob, or several files that are read as one log.
    case
        The column that ties a job's rows together.
    station
        The column of activities or services; or of resources, if they are what is scarce.
    arrival
        The column of the time when a job joined the queue.
    start
        The column of the time when its service started. "date+time" joins two columns.
    end
        The column of the time when its service ended.
    resource
        The column of who or what served it.
    duration
        The column of the length of the service, in place of a start or an end. One that is named as a response time,
        or stands beside only an arrival, includes the wait.
    wait
        The column of the length of the wait, in place of an arrival or a start.
    lifecycle
        The column that says whether a row is a start or a completion.
    left
        The column of the time when a job that was not served left.
    job_class
        The column of each case's kind. Each kind gets its own rate, laws and routes.
    counts
        In an interval report, the column of the jobs offered. `duration` is then their mean handle time.
    rates
        Of counters, the columns of each kind's requests a second, or of their running totals.
    busy
        Of counters or a load test, the columns of each resource's utilisation.
    users
        In a load test, the column of the number of users. `duration` is then the mean response time.
    throughput
        In a load test, the column of the requests completed per second.
    servers
        True numbers of servers, such as `{"db": 4}`, which overrule the estimates.
    cpu
        How busy the processor was during the log: one utilisation such as "19%", or files of counters by service or
        by host. The model then has `processors`.
    cores
        The processor's cores, or those of each host, such as `{"node-1": 4}`.
    hours
        Opening hours, such as "Mon-Fri 8-18". Detected if None.
    arrival_rate
        The true rate of cases, such as "5/s", if the log is a sample.
    unit
        What bare numbers mean: ns, us, ms, s, min, h, d or w.
    where
        Keep only the rows that match, such as "status=200", or all of several such conditions.
    pattern
        A regular expression for a text log. Each named group is a column.
    sheet
        The sheet of a workbook: a name, or a number counted from 1.
    header
        Whether the first row holds names. Detected if None.
    separator
        What divides the columns. Detected if None.
    decimal
        The decimal mark, a point or a comma. Detected if None.
    encoding
        Such as "utf-8" or "cp1252". Detected if None.
    time_format
        A pattern such as "%d/%m/%Y %H:%M", or "dmy", "mdy" or "number". Detected if None.
    open_until
        The time at which the visits with no end were still in service, or "last" for the last time in the log.
    backtest
        Whether to learn from the first half of the log as well, and forecast the second from its arrivals and servers.
    against
        Another log to forecast in that way, read with the same keywords.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Discovery
        The `model`, what was `measured`, and the model's `prediction` of that. Pass it wherever a model is taken.

    Examples
    --------
    >>> import qnet
    >>> found = qnet.discover("traces/pool_low.csv")
    >>> list(found.model["stations"])
    ['parse', 'convert', 'check']

    References
    ----------
    Routing comes from counting which step directly follows which, as in van der Aalst, Process Mining: Data Science
        in Action (2016). Loads follow the operational laws of Denning and Buzen, "The operational analysis of
        queueing network models", ACM Computing Surveys 10 (1978).
    """
    # These load pyarrow, which `import qnet` and a model file do not need.
    from qnet.discovery.building.logged_model import model_log
    from qnet.discovery.checking.backtest import Backtest, forecast, halves
    from qnet.discovery.logs.visits import Visits
    from qnet.discovery.opening import open_log, read_totals, read_visits, visits_of
    from qnet.discovery.sharing.finding import Hardware

    of_events = {"case": case, "station": station, "arrival": arrival, "start": start, "end": end, "left": left}
    of_events |= {"resource": resource, "duration": duration, "wait": wait, "lifecycle": lifecycle}
    of_totals = {"counts": counts, "users": users, "throughput": throughput}
    others: dict[str, Any] = {"job_class": job_class, "rates": rates, "busy": busy, "servers": servers or None}
    others |= {"hours": hours, "arrival_rate": arrival_rate, "open_until": open_until, "cpu": cpu, "cores": cores}
    others |= {"backtest": backtest or None, "against": against}
    layout = {"sheet": sheet, "header": header, "separator": separator, "decimal": decimal, "encoding": encoding}
    options = trace_options(where, unit=unit, pattern=pattern, time_format=time_format, open_until=open_until, **layout)
    if backtest and against:
        raise InputError("`backtest` forecasts the log's own second half, and `against` another log. Give one.")
    given = of_events | {"class": job_class}
    table, options = open_log(log, options, given | of_totals)
    # A reader of totals refuses any keyword that it does not use, so it is told of all that were given.
    asked = {key: value for key, value in {**of_events, **of_totals, **others}.items() if value is not None}
    if summed := read_totals(table, options, asked):
        return TotalsDiscovery(summed, progress or silent)
    visits = visits_of(table, options, given, progress)
    hardware = Hardware(cpu, cores)
    learned = model_log(visits, hours, servers, hardware, arrival_rate)

    def tested(earlier: LoggedNetwork, later: Visits) -> Backtest:
        return forecast(earlier, model_log(later, hours, servers, Hardware(), by_date=True), progress or silent)

    @cache
    def by_halves() -> Backtest:
        first, second = halves(visits)
        return tested(model_log(first, hours, servers, hardware), second)

    if arrival_rate is not None:
        if backtest or against:
            raise InputError("A forecast takes its arrivals from the log that it is for. Drop `arrival_rate`.")
        return Discovery(learned, progress or silent)
    found = Discovery(replace(learned, backtest=by_halves), progress or silent)
    if against:
        found.backtest = tested(learned, read_visits(against, options, given, progress))
    elif backtest:
        found.backtest = by_halves()
    return found
