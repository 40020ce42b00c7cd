"""Compute Erlang B and C, and their inverses."""

import math
from bisect import bisect_left
from dataclasses import dataclass
from functools import partial
from typing import Any

import scipy

from qnet.common.errors import InputError, Notice, quote
from qnet.common.fields import Field, parse_choice, parse_count
from qnet.common.plain_data import strict
from qnet.common.units import parse_number
from qnet.model import MOST_SERVERS
from qnet.queues.erlang import blocking, delay

FORMULAS = {"b": blocking, "c": delay}


@dataclass(frozen=True)
class ErlangPoint:
    """A point on Erlang's curve. The probability is of loss for formula B, and of waiting for C."""

    formula: str
    servers: int
    offered_load: float
    probability: float
    warnings: tuple[Notice, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        return strict(vars(self))


def erlang(
    formula: str, *, servers: int | None = None, offered_load: float | None = None, target: float | str | None = None
) -> ErlangPoint:
    """Given two of servers, offered load and target, find the third by Erlang's formula.

    B(c, a) = (a^c/c!) / Σ a^k/k! is the share lost by M/G/c/c. C(c, a) = B / (1 - a(1 - B)/c) is the share that
    waits in M/M/c, for a < c.

    Parameters
    ----------
    formula
        "B" or "C".
    servers
        The number of servers, c.
    offered_load
        The arrival rate times the mean service time, a, in erlangs.
    target
        The highest share lost (B) or kept waiting (C), such as 0.01 or "1%".

    Returns
    -------
    ErlangPoint
        The probability, the fewest servers, or the highest load, with the two that were given.

    Examples
    --------
    >>> import qnet
    >>> round(qnet.erlang("B", servers=10, offered_load=8).probability, 4)
    0.1217
    >>> qnet.erlang("B", offered_load=8, target="1%").servers
    15

    References
    ----------
    Erlang, "Solution of some problems in the theory of probabilities of significance in automatic telephone
        exchanges", Elektroteknikeren 13 (1917).
    """
    name = Field(formula, "formula").read(parse_choice, FORMULAS)
    probability = FORMULAS[name]
    if sum(given is None for given in (servers, offered_load, target)) != 1:
        raise InputError("Give exactly two of `servers`, `offered_load` and `target`; the third is the answer.")
    count = 0 if servers is None else Field(servers, "`servers`").read(parse_count, MOST_SERVERS)
    load = 0.0 if offered_load is None else Field(offered_load, "`offered_load`").read(parse_number)
    if not 0 <= load <= MOST_SERVERS:
        raise InputError(
            f"`offered_load` is {load:g}. Give arrival rate times mean service, from 0 to {MOST_SERVERS:,}."
        )
    if target is not None:
        share = Field(target, "`target`").read(parse_number)
        if not 1e-100 <= share < 1:
            raise InputError(f"`target` is {quote(target)}. Give a probability between 0 and 1, such as 0.01 or 1%.")
        if servers is None:
            count = bisect_left(range(2 * int(load) + 500), True, lo=1, key=lambda c: probability(c, load) <= share)
        else:
            highest = math.log(2 * count / (1 - share))
            root = partial(scipy.optimize.brentq, xtol=1e-15, maxiter=500)
            load = math.exp(root(lambda log_load: probability(count, math.exp(log_load)) - share, -250, highest))
    warnings = []
    if name == "c" and load >= count:
        message = "The load is not below the number of servers, so the queue grows without end."
        warnings.append(Notice("overloaded", message))
    return ErlangPoint(name.upper(), count, load, probability(count, load), tuple(warnings))
