"""Sizing where a greedy choice is wrong, and where jobs hold their servers, against Erlang's C formula."""

import math
from itertools import count, product

import numpy as np
import pytest
from builders import tandem
from scipy import stats

import qnet


def response_time(servers, rate, service):
    """Return the mean response time of M/M/c."""
    load = rate * service
    if servers <= load:
        return math.inf
    lost = stats.poisson.pmf(servers, load) / stats.poisson.cdf(servers, load)
    waits = lost / (1 - load / servers * (1 - lost))
    return service + waits * service / (servers - load)


def test_the_cheapest_staffing_is_found_where_the_greedy_one_is_dearer():
    # Adding servers by their gain for their cost ends at (3, 2), which costs 9 and has none to spare. Two more cheap
    # servers in place of a dear one, (5, 1), also meet the target, and cost 8.
    services, costs, limit = [1.8, 0.6], [1, 3], 3.4

    def total(staffing):
        return sum(response_time(servers, 1, service) for servers, service in zip(staffing, services, strict=True))

    enough = [staffing for staffing in product(range(1, 12), repeat=2) if total(staffing) < limit]
    cheapest = min(enough, key=lambda staffing: np.dot(staffing, costs))
    stations = [{"service": service, "cost": cost} for service, cost in zip(services, costs, strict=True)]
    plan = qnet.size(tandem(1, *stations), f"response_time<{limit}")
    assert tuple(row.servers for row in plan.stations.values()) == cheapest == (5, 1)
    assert plan.search_complete


def threads(servers, rate):
    """Return a model whose threads work for 0.5 s, and are then held through a call of 0.5 s that never queues."""
    return {
        "arrivals": rate,
        "stations": {"web": {"servers": servers}, "db": {"servers": "inf"}},
        "steps": [{"at": "web", "service": 0.5, "calls": [{"at": "db", "service": 0.5}]}],
    }


def test_threads_are_sized_for_the_time_that_they_are_held():
    # By Little's law 3.3 threads are held, so 5 are 66% busy and 4 are 82% busy. Their own work would need only 3.
    fewest = next(servers for servers in count(1) if 3.3 * (0.5 + 0.5) / servers < 0.75)
    plan = qnet.size(threads(1, 3.3), "web.utilization<75%")
    assert plan.stations["web"].servers == fewest == 5


def test_the_most_load_on_a_held_thread_follows_pollaczek_khinchine():
    # One thread is M/G/1, held for an Erlang-2 time with E[S] = 1 and E[S²] = 1.5. Its wait, λ·E[S²] / 2(1 - λ), is
    # 0.75 at λ = 0.5, which is twice the present rate.
    plan = qnet.size(threads(1, 0.25), "web.wait<0.75", max_load=True)
    assert plan.load == pytest.approx(2, rel=0.04)
