"""How many servers meet a target, and how much load today's servers carry within it."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

from qnet.common.errors import Notice, TargetError, UnsupportedError, listing
from qnet.common.files import FilePath, check_output
from qnet.common.plain_data import or_nan
from qnet.common.wording import counted, percent
from qnet.discovery.checking.against_log import forecast_warnings, ready_to_save
from qnet.formats.changes import Changes, Load
from qnet.formats.writing import write_model
from qnet.inputs import Model, as_network
from qnet.model import Network
from qnet.planning.analyze import solve
from qnet.planning.most_load import most_load
from qnet.planning.search import Search
from qnet.planning.targets import Target, parse_shrinkage, parse_targets, questions_for, scheduled
from qnet.planning.trials import formulas_first, trial_solver
from qnet.results import Analysis, Percentiles, StationResult
from qnet.results.analysis import TargetOutcome
from qnet.simulation.settings import Progress
from qnet.solve.check import with_check
from qnet.solve.evidence import is_extrapolated
from qnet.solve.solver import Solver

_NOTABLE_LOSSES = 0.05  # a share of jobs unserved that a plan must not leave unmentioned
_MOST_NAMED = 6  # changes of servers in the verdict


@dataclass(frozen=True, kw_only=True, repr=False)
class SizingAnalysis(Analysis):
    """The analysis of a plan, with its cost and its targets. It wraps the solver's own result."""

    _solved: Analysis = field(repr=False, compare=False)


def size(
    model: Model,
    targets: Sequence[str] | str,
    *,
    max_load: bool = False,
    shrinkage: float | str | None = None,
    output: FilePath | None = None,
    method: str = "auto",
    load: Load = 1.0,
    changes: Changes = (),
    percentiles: Percentiles = (),
    within: float | str | None = None,
    check: bool = False,
    seed: int = 0,
    progress: Progress | None = None,
) -> Analysis:
    """Find the cheapest servers that meet every target, or the most load that today's servers carry.

    Parameters
    ----------
    model
        A model file or a log, a dict shaped like the model file, a NetworkX DiGraph, or a `Discovery`.
    targets
        Limits such as "response_time<2s" or "db.wait_p95<50ms".
    max_load
        Whether to keep the servers, and find the highest `load` (or `population`) within the targets.
    shrinkage
        The share of paid time in which a server is away, such as "30%". Adds `servers_scheduled`.
    output
        A file to write the resulting model to.
    method
        "auto" uses a formula where it is exact or known to be close, and simulates elsewhere. "formula" never
        simulates, "kingman" keeps to the classic two-moment formulas, and "simulate" always simulates.
    load
        A factor on every arrival rate, such as 1.2 or "+20%"; or factors by class, such as `{"search": 2}`.
    changes
        What-if settings, such as `{"db.servers": 3}` or `["db.speedup=2"]`. They are made before `load`.
    percentiles
        Levels from 1 to 99.99. `[95]` adds `wait_p95` and `response_time_p95`.
    within
        A time such as "2s". Adds the shares of jobs that start, and that finish, within it.
    check
        Whether to confirm the plan by simulation.
    seed
        Fixes the random numbers of whatever is simulated.
    progress
        Called as `progress(share, note)` while long work goes on.

    Returns
    -------
    Analysis
        The planned network, with a `verdict`, its `cost`, and the outcome of each of the `targets`.

    Raises
    ------
    TargetError
        If no staffing, or no load, meets the targets.

    Examples
    --------
    >>> import qnet
    >>> model = {"arrivals": {"desk": "1.5/s"}, "stations": {"desk": {"service": "2s"}}}
    >>> qnet.size(model, "wait<250ms").stations["desk"].servers
    5

    References
    ----------
    Fox, "Discrete optimization via marginal analysis", Management Science 13 (1966). Cheaper staffings near its
        answer are then tried in turn.
    """
    network = as_network(model, load, changes)
    solver = Solver.parse(network, method, percentiles, within, seed=seed, progress=progress)
    parsed = parse_targets(targets, network, solver.settings.questions.within)
    absent = parse_shrinkage(shrinkage)
    if output is not None:
        check_output(output, network.files)
    solver = solver.with_settings(questions=questions_for(parsed, solver.settings.questions)).settled(network)
    try:
        planned, found = most_load(network, parsed, solver) if max_load else _cheapest(network, parsed, solver)
    except TargetError as error:
        distrust = (notice.message for notice in forecast_warnings(network, solver))
        raise TargetError(" ".join([*distrust, str(error)])) from None
    solved = solve(planned, solver).result

    def with_staffing(name: str, row: StationResult) -> StationResult:
        before = network.resources[network.resources[name].pool or name].servers
        return replace(
            row, servers_before=before, servers_scheduled=None if absent is None else scheduled(row.servers, absent)
        )

    result = replace(solved._with_resources(with_staffing), targets=[_outcome(target, solved) for target in parsed])
    if max_load:
        result = replace(result, load=None if result.population else found)
    else:
        result = replace(result, cost=_cost(planned), cost_before=_cost(network), search_complete=bool(found))
    result = result._with_warnings(*_cautions(result, parsed, max_load))
    if check:
        result = _confirmed(planned, result, parsed, solver)
    verdict = (
        _load_verdict(result, is_extrapolated(planned))
        if max_load
        else _staffing_verdict(result, is_extrapolated(network))
    )
    if output is not None:
        write_model(
            ready_to_save(planned, solver), output, {(): f"Sized for {', '.join(target.text for target in parsed)}."}
        )
    return SizingAnalysis(**result._fields(verdict=verdict), _solved=solved)


def _cautions(result: Analysis, targets: Sequence[Target], at_the_limit: bool) -> Iterator[Notice]:
    """Yield the warnings about a plan itself. A plan that is `at_the_limit` has no margin by design."""
    if result.search_complete is False:
        message = "This one meets the targets, and is at or near the cheapest."
        yield Notice("search-cut", f"There are too many staffings to compare them all. {message}")
    if narrow := [target.text for target in targets if _may_miss(target, result) and not at_the_limit]:
        message = f"The plan meets {listing(narrow)} by less than the figure's own uncertainty."
        yield Notice("narrow-margin", f"{message} To be safe, tighten the target.")
    counting = ("p_loss", "p_abandon", "p_unserved", "throughput", "_within")
    if or_nan(result.p_unserved) > _NOTABLE_LOSSES and not any(target.figure.endswith(counting) for target in targets):
        message = f"This meets the targets while {percent(result.p_unserved)} of jobs leave unserved."
        yield Notice("sheds-jobs", f"{message} Add one such as 'p_unserved<2%'.")


def _may_miss(target: Target, result: Analysis) -> bool:
    """Return whether a target is met by less than the figure's own uncertainty."""
    if target.key != "response_time":
        return target.is_close(result, 0)
    return any((part.response_time_range or (0, 0))[1] > target.limit for part in target.parts(result))


def _cheapest(network: Network, targets: Sequence[Target], solver: Solver) -> tuple[Network, bool]:
    """Return the network with the cheapest servers found, and whether every cheaper staffing was ruled out.

    `auto` searches with formulas. If they are weak for the plan that they find, it goes on from there by simulation.
    No servers are cut on the strength of a forecast that is extrapolated.
    """

    def search_by(way: Solver) -> Search:
        method = "simulate" if way.simulates else way.method
        return Search(network, targets, trial_solver(way, targets), method, may_cut=not is_extrapolated(network))

    start = None
    if formulas := formulas_first(solver):
        search = search_by(formulas)
        with suppress(TargetError, UnsupportedError):
            start = search.cheapest()
            if not search.result(start)._weaknesses:
                return search.staffed(start), search.complete
    search = search_by(solver)
    return search.staffed(search.cheapest(start)), search.complete


def _cost(network: Network) -> float:
    """Return the cost of all a network's servers. A roster counts its mean number on duty."""
    return sum(
        station.cost * station.mean_servers for station in network.resources.values() if station.servers < math.inf
    )


def _outcome(target: Target, result: Analysis) -> TargetOutcome:
    """Return how a result fares against one target."""
    shown = target.written(value := target.worst(result), result.time_unit)
    return TargetOutcome(
        target=target.text, value=value, met=target.is_met(result), shown=shown, basis=target.basis(result)
    )


def _confirmed(network: Network, result: Analysis, targets: Sequence[Target], solver: Solver) -> Analysis:
    """Return a plan's result with what a simulation makes of each target, and a warning for each that it misses."""
    result, simulated = with_check(network, result, solver)
    outcomes: list[TargetOutcome] = []
    for outcome, target in zip(result.targets or (), targets, strict=True):
        found = _outcome(target, simulated)
        outcomes.append(
            {**outcome, "simulated_value": found["value"], "confirmed": found["met"], "simulated_shown": found["shown"]}
        )
        if not found["met"]:
            message = f"A simulation of this plan misses {target.text}: it gives {found['shown']}."
            result = result._with_warnings(Notice("not-confirmed", f"{message} Size with `method='simulate'`."))
    return replace(result, targets=outcomes)


def _staffing_verdict(result: Analysis, beyond_evidence: bool) -> str:
    """Return the sentence that says which servers to change."""
    changes = []
    for name, row in result.resources.items():
        if row.servers != row.servers_before and not row.pool:
            when = " at the peak, and alike at all open times" if row.mean_servers else ""
            when += " cores" if name in result.processors else ""
            changes.append(f"{name} {row.servers_before:,} → {row.servers:,}{when}")
    no_cuts = " No cuts are advised, since the forecast goes beyond the evidence." if beyond_evidence else ""
    if not changes and beyond_evidence:
        return f"In the model, today's servers meet the targets.{no_cuts}"
    if not changes:
        return "Today's servers are the cheapest that meet the targets."
    rest = f" and {counted(len(changes) - _MOST_NAMED, 'other station')}" if len(changes) > _MOST_NAMED else ""
    return f"To meet the targets at least cost, change the servers: {', '.join(changes[:_MOST_NAMED])}{rest}.{no_cuts}"


def _load_verdict(result: Analysis, beyond_evidence: bool) -> str:
    """Return the sentence that says how much load today's servers carry."""
    up_to = "at most" if beyond_evidence else "up to"
    if result.population:
        return f"Today's servers carry {up_to} {counted(result.population, 'job')} within the targets."
    return f"Today's servers carry {up_to} {percent(result.load)} of the present load within the targets."
