"""One simulation of a checked network, from its blueprint to what it measured."""

from qnet.common.errors import InputError, Notice, UnsupportedError
from qnet.fitting.samples import Mask
from qnet.model import Network
from qnet.model.features import Feature
from qnet.simulation.blueprint import Blueprint, overload_room
from qnet.simulation.experiment import Experiment
from qnet.simulation.settings import Settings
from qnet.simulation.summary import Run, summarise_run

# Named one by one, so that a new feature is declined until the engine has it.
_ROOM = {Feature.SERVERS, Feature.LIMITED_ROOM, Feature.NO_ROOM}
_ORDER = {Feature.VACATIONS, Feature.FIRST_COME, Feature.SHARING, Feature.LAST_COME}
_LAWS = {Feature.PATIENCE, Feature.GENERAL_PATIENCE, Feature.GENERAL_SERVICE, Feature.GENERAL_ARRIVALS}
_CLASSES = {Feature.OPEN, Feature.CLOSED, Feature.CLASSES, Feature.PRIORITIES, Feature.PREEMPTION}
_STEPS = {Feature.STEPS, Feature.CALLS, Feature.PARALLEL, Feature.DETACHED, Feature.VARIATION, Feature.BLOCKING}
_TIME = {Feature.PROFILE, Feature.ROSTER, Feature.WRAP_UP, Feature.POOLS, Feature.TRANSIT}
SUPPORTS = [frozenset({*_ROOM, *_ORDER, *_LAWS, *_CLASSES, *_STEPS, *_TIME})]

MOST_JOBS = 2_000_000  # inside one replication at once
MOST_PERCENTILE_PAIRS = 300  # of a class and a station that it visits
_USUAL_MOST_JOBS = 500_000


def run(
    network: Network, settings: Settings, replay: bool, overloaded: Mask, in_service: float, past_limit: bool = False
) -> Run:
    """Simulate, given the pairs known to be `overloaded`, and about how many jobs will be in service at once."""
    if settings.questions.percentiles and len(overloaded) > MOST_PERCENTILE_PAIRS * (1 + 2 * network.has_classes):
        counting = (
            f", or {3 * MOST_PERCENTILE_PAIRS} if each counts once for every class that visits it" * network.has_classes
        )
        raise InputError(
            f"Percentiles are simulated for up to {MOST_PERCENTILE_PAIRS} stations{counting}. Leave them out."
        )
    finite = replayed_arrivals(network, replay)
    inside = in_service + overload_room(network, overloaded) * overloaded.sum()
    if inside > MOST_JOBS / 1.5 and not finite:
        raise UnsupportedError(f"About {inside:,.0f} jobs are in service at once, too many to simulate. Scale it down.")
    most_jobs = max(MOST_JOBS, finite + 2) if finite else int(min(max(_USUAL_MOST_JOBS, 4 * inside), MOST_JOBS))
    while True:
        blueprint = Blueprint(network, replay, most_jobs, overloaded)
        outcome = Experiment(blueprint, settings, past_limit).run()
        if outcome.overloaded is None or outcome.reason == "deadlock":
            break
        overloaded = overloaded | outcome.overloaded
    found = summarise_run(blueprint, outcome, settings)
    if replay:
        scope = "that trace alone, from an empty start, and not a steady state" if finite else "those samples, repeated"
        found.warnings.append(Notice("replayed", f"This is a replay in recorded order. It describes {scope}."))
    return found


def replayed_arrivals(network: Network, replay: bool) -> int:
    """How many recorded arrivals are replayed."""
    return replay * sum(len(trace.samples.values) for trace in network.course.recorded_arrivals.values())
