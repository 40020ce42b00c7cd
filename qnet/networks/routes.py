"""How swings in the streams of jobs spread along each class's own route, at each frequency.

Merging the jobs at a station forgets where each came from. It then sends them along paths, and round loops, that no job
takes. Here a swing stays with its stop, and reaches a station's other stops only through the queue that they share.
It is the multi-class effect that Bitran and Tirupati call interference ("Multiproduct Queueing Networks with
Deterministic Routing", 1988), in the terms of time_scales.py.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from qnet.fitting.samples import Floats
from qnet.model import Course
from qnet.model.paths import Positions, downstream
from qnet.model.steps import NOWHERE
from qnet.networks.merging import Merged, landing_chances, membership_of
from qnet.networks.spectra import Complexes

_MOST_STOPS = 100  # the work grows with their cube


@dataclass(frozen=True, eq=False)
class Routes:
    """The stops that jobs visit, as vectors and matrices. The arrays of `spread` are by frequency and by node."""

    nodes: Positions
    members: Floats  # a matrix with a 1 for each stop's node
    routing: Floats
    shares: Floats  # of the node's jobs
    entry_shares: Floats  # of the jobs that enter the network at the node
    sizes: Floats  # the mean service, over that of all the node's jobs

    @classmethod
    def of(cls, course: Course, merged: Merged, served: Floats) -> Self | None:
        """Return the routes, or None if merging loses nothing, the stops are too many, or a job can come back."""
        stops = np.flatnonzero((merged.nodes != NOWHERE) & (served > 0))
        nodes = merged.nodes[stops]
        if len(stops) > _MOST_STOPS or len(set(nodes.tolist())) == len(stops):
            return None
        positions = np.full(len(merged.nodes), NOWHERE)
        positions[stops] = np.arange(len(stops))
        landing = landing_chances(course, membership_of(positions, len(stops)), merged.nodes == NOWHERE)
        routing = sparse.csr_array(course.onward[stops] @ landing)
        if any((downstream(routing, nodes == node) & (nodes == node)).any() for node in set(nodes.tolist())):
            return None
        members = np.eye(len(merged.queues))[nodes]

        def shares_of(rates: Floats) -> Floats:
            return rates / np.maximum((rates @ members)[nodes], 1e-300)

        # At a product-form node the size of a job makes no difference to the streams.
        queues = [merged.queues[node] for node in nodes]
        sizes = course.means[stops] / [queue.service.mean() for queue in queues]
        sizes[[queue.keeps_product_form for queue in queues]] = 1
        entering = course.outside_rates @ landing
        return cls(nodes, members, routing.toarray(), shares_of(served[stops]), shares_of(entering), sizes)

    def spread(
        self, queueing: Complexes, delay: Complexes, outside: Floats, noise: Floats, rates: Floats
    ) -> tuple[Floats, Complexes]:
        """Return the power of the work that arrives at each node, and the part of its own noise that comes back.

        A swing A in a stop's arrivals brings the work s·A, where s is the stop's size. The queue holds back 1 - Q of
        the swing in all its work, from each stop in proportion to its share r. So a stop's departures are
        B·(A - r(1 - Q)·Σ s·A) + r·noise. Summed over stops of equal size, that is the merged station's filter.

        Even Poisson arrivals are correlated with the work that they bring, by s - 1 more than an average job is. That
        makes short jobs leave in bunches, and long ones evenly.
        """
        identity, same_node = np.eye(len(self.nodes)), self.members @ self.members.T
        held_back = (self.shares * (1 - queueing[:, self.nodes]))[:, :, None] * same_node * self.sizes
        response = delay[:, self.nodes, None] * (identity - held_back)
        arrival_gain = (self.members.T * self.sizes) @ np.linalg.inv(identity - self.routing.T @ response)
        departure_gain = arrival_gain @ self.routing.T

        entry_gain = arrival_gain @ (self.members * self.entry_shares[:, None])
        noise_gain = departure_gain @ (self.members * self.shares[:, None])
        size_gain = departure_gain @ (self.members * (self.shares * (self.sizes - 1))[:, None])
        from_sources = abs(entry_gain) ** 2 * outside[:, None] + abs(noise_gain) ** 2 * noise[:, None]
        from_sizes = -2 * (noise_gain * size_gain.conj() * (rates * (1 - queueing))[:, None]).real
        return (from_sources + from_sizes).sum(axis=2), np.einsum("fjj->fj", noise_gain)
