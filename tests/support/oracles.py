"""Plain second implementations, to check the solvers against."""

import heapq

import numpy as np


def markov_chain(start, moves):
    """The stationary probabilities of the chain in which `moves(state)` yields (next state, rate)."""
    states, index, links = [start], {start: 0}, []
    for state in states:
        for target, rate in moves(state):
            if rate > 0:
                if target not in index:
                    index[target] = len(states)
                    states.append(target)
                links.append((index[state], index[target], rate))
    generator = np.zeros((len(states), len(states)))
    for source, target, rate in links:
        generator[source, target] += rate
        generator[source, source] -= rate
    generator[:, 0] = 1
    return dict(zip(states, np.linalg.solve(generator.T, np.eye(len(states))[0]), strict=True))


def first_come_waits(gaps, services, servers=1, patience=None):
    """Each job's wait, and whether it was served, when it takes the server that is free first."""
    free, waits, served = [0.0] * servers, [], []
    limits = [np.inf] * len(gaps) if patience is None else patience
    for now, service, limit in zip(np.cumsum(gaps).tolist(), list(services), limits, strict=True):
        wait = max(free[0] - now, 0)
        if wait < limit:
            heapq.heapreplace(free, now + wait + service)
        waits.append(min(wait, limit))
        served.append(wait < limit)
    return np.array(waits), np.array(served)
