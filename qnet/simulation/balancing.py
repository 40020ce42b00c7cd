"""Put what flow balance gives exactly in place of what a run could only estimate.

Wherever no job is lost on the way, a stop's rate of visits and its work are known, however short the run was. Only the
times are measured there, and the numbers of jobs follow from them by Little's law.
"""

import numpy as np

from qnet.fitting.samples import Floats, Mask
from qnet.simulation import layout
from qnet.simulation.blueprint import Blueprint
from qnet.simulation.estimates import Estimates
from qnet.simulation.measuring import Columns


def balanced(blueprint: Blueprint, estimates: Estimates, columns: Columns) -> Columns:
    """Return the measured columns of a steady state, with the exact rates and work wherever those are known."""
    network, course, rows, demand = blueprint.network, blueprint.course, blueprint.rows, blueprint.network.demand
    overloaded = rows.stops_of(blueprint.overloaded)
    failing = network.losing_stops | overloaded
    is_known = course.is_open & ~course.thinned_by(failing)
    has_known_rate = rows.gather(~is_known) + rows.gather_computing(~is_known | failing) == 0
    has_known_rate[rows.gathered_wholes] = course.is_open[course.starts]
    has_known_work = has_known_rate & (rows.gather(failing) == 0)
    known_rates = rows.gather(demand.rates) + rows.gather_computing(demand.rates)
    known_rates[rows.gathered_wholes] = np.bincount(course.owner, course.outside_rates, len(network.classes))
    known_work = rows.gather(demand.rates * (course.means + demand.wrap_ups))
    known_work += rows.gather_computing(demand.rates * demand.processor_times)

    # Each gathered row is scaled to its true rate, and the reported rows are then summed afresh.
    samples = estimates.gathered_samples
    measured_rates = samples / blueprint.probe_factors[rows.gathered_owner] / max(estimates.duration, 1e-300)
    rates = np.where(has_known_rate, known_rates, measured_rates)
    # What an overloaded queue serves is set by its servers, and not by its arrivals.
    is_overloaded = rows.gather(overloaded) > 0
    is_overloaded[rows.gathered_wholes[rows.owner[blueprint.overloaded]]] = True
    per_time = estimates.totals * (np.where(is_overloaded, measured_rates, rates) / np.maximum(samples, 1))[:, None]
    unseen = np.where(samples == 0, rates, 0)
    own_work = np.where(has_known_work, known_work, per_time[:, layout.SERVICE] + per_time[:, layout.WRAP_UP])
    unseen_service = np.where(samples == 0, rows.gather(demand.rates * course.means) * has_known_work, 0)

    def summed(*tallies: int) -> Floats:
        return rows.groups @ per_time[:, list(tallies)].sum(axis=1)

    keeps_server = np.array([host is not None and host.kind.keeps_server for host in rows.hosts])
    arrival_rate, admitted = rows.groups @ rates, summed(layout.SERVED, layout.ABANDONED)
    stays = summed(layout.WAIT, layout.SERVICE, layout.HELD)
    all_are_served = (summed(layout.LOST, layout.ABANDONED) == 0) & (rows.groups @ is_overloaded == 0)
    found = {
        "arrival_rate": arrival_rate,
        "throughput": np.where(all_are_served, arrival_rate, summed(layout.SERVED) + rows.groups @ unseen),
        "utilization": (rows.groups @ own_work + summed(layout.HELD) * keeps_server) / rows.on_duty,
        "own_utilization": rows.groups @ own_work / rows.on_duty,
        "in_queue": summed(layout.WAIT),
        "in_system": stays + rows.groups @ unseen_service,
        "wait": _per_job(summed(layout.WAIT), admitted),
        "sharing_time": _per_job(summed(layout.SLOWED), admitted),
        "response_time": _per_job(stays, admitted),
        "p_loss": _per_job(summed(layout.LOST), admitted + summed(layout.LOST)),
        "p_abandon": _per_job(summed(layout.ABANDONED), admitted + summed(layout.LOST)),
    }
    has_known_part: Mask = rows.groups @ has_known_rate > 0
    return columns | {key: np.where(has_known_part, found[key], columns[key]) for key in found}


def _per_job(amounts: Floats, jobs: Floats) -> Floats:
    """Return amounts for each job. They are unknown in a row that had no job."""
    return np.divide(amounts, jobs, out=np.full(len(jobs), np.nan), where=jobs > 0)
