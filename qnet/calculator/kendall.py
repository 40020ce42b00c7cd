"""Parse Kendall's notation, A/B/c/K/N and a discipline, and make the distributions that its letters stand for."""

import math
import re
from typing import NamedTuple

from qnet.common.errors import InputError, Notice, quote
from qnet.common.wording import number
from qnet.fitting import laws
from qnet.formats.stations import parse_servers

_LETTER = r"(M|D|GI?|H2|E[1-9][0-9]{0,8})"
_COUNT = r"([0-9]{1,10}|INF|∞)"
_NOTATION = re.compile(rf"{_LETTER}/{_LETTER}/{_COUNT}(?:/{_COUNT}?(?:/{_COUNT}?)?)?(?:[/-](FCFS|FIFO|LCFS|LIFO|PS))?")


class Kendall(NamedTuple):
    """The parts of a queue's name in Kendall's notation. A count that was left out is infinite."""

    arrivals: str
    service: str
    servers: float
    capacity: float
    population: float
    discipline: str


def parse_kendall(notation: str) -> Kendall:
    """Read `M/M/2`, `M/G/1/10`, `M/M/2//30` or `M/G/1-PS`, in any case."""
    match = _NOTATION.fullmatch("".join(str(notation).split()).upper().replace("_", ""))
    if match is None:
        raise InputError(
            f"{quote(notation)} is not in Kendall's notation. Write arrivals/service/servers[/places[/population]], "
            "each law as M, D, G, H2 or E with its stages and each count as a number: M/M/2, E4/G/1, M/M/2/10, "
            "M/M/2//30, M/G/1-PS."
        )
    try:
        counts = [parse_servers(count) if count else math.inf for count in match.group(3, 4, 5)]
    except InputError as error:
        raise InputError(f"{quote(notation)}: {error}") from None
    written = (match[6] or "FCFS").lower()
    discipline = {"fifo": "fcfs", "lifo": "lcfs"}.get(written, written)
    servers, capacity, population = counts
    return Kendall(match[1].replace("GI", "G"), match[2].replace("GI", "G"), servers, capacity, population, discipline)


def law_for(
    letter: str, given: laws.Law, only_mean: bool, cv2: float | None, keyword: str
) -> tuple[laws.Law, list[Notice]]:
    """Return the distribution that a letter means, with a warning if that ignores the shape that was given.

    `given` supplies the mean and, unless `only_mean`, the shape. `keyword` is the name under which the user gives
    `cv2`.
    """
    mean = given.mean()
    if cv2 is not None and not only_mean:
        raise InputError(f"`{keyword}` is given, but so is a whole law, which has its own cv². Remove one.")
    if letter in ("G", "H2") and only_mean and cv2 is None:
        raise InputError(
            f"{letter} needs more than a mean. Add `{keyword}` (variance over mean squared), a law or a trace."
        )
    if letter == "G":
        if cv2 is None:
            return given, []
        return laws.TwoMoments(mean, cv2) if cv2 else laws.Deterministic(mean), []
    wanted = given.cv2() if cv2 is None else cv2
    if letter == "H2":
        if not wanted > 1:
            raise InputError(f"H2 needs a cv² above 1, but it is {number(wanted)}. Use G, or E with its stages.")
        whole = isinstance(given, laws.Hyperexponential) and laws.phase_count(given) == 2
        law = given if whole else laws.match_moments(mean, laws.TwoMoments(mean, wanted).cv2())
    elif letter == "D":
        law = laws.Deterministic(mean)
    else:
        law = laws.Exponential(mean) if letter == "M" else laws.Erlang(int(letter[1:]), mean)
    if cv2 is not None and not math.isclose(cv2, law.cv2(), rel_tol=1e-2):
        raise InputError(f"{letter} has cv² {number(law.cv2())}, but `{keyword}` is {cv2:g}. Use G, or remove it.")
    if only_mean or math.isclose(wanted, law.cv2(), rel_tol=0.1):
        return law, []
    message = f"{letter} has cv² {number(law.cv2())}, but the times given have {number(wanted)}. Use G to keep theirs."
    return law, [Notice("shape-ignored", message)]
