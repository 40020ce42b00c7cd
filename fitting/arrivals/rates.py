"""Test for an arrival rate that is not steady: closed hours, a daily pattern, a trend or a change of level."""

import numpy as np
import scipy

from qnet.common.errors import Notice
from qnet.common.units import conversion
from qnet.common.wording import duration, number, percent, rate
from qnet.fitting.arrivals.bursts import CHANCE, rank_scores
from qnet.fitting.samples import Floats, Mask

# Long gaps count as closed hours only if they pass all three of these.
_CLOSED_SHARE = 0.15  # the least share of the trace that they hold
_PAUSE_IN_GAPS = 8  # their least length, in means of the shorter gaps
_PAUSE_CHANCE = 1e-4  # the most that their bunching may owe to chance
_LONE_PAUSE_RATIO = 30  # how many times the next longest gap a pause must be, if there are too few to bunch
_SHORT_TAIL_CV2 = 3  # and the other gaps must vary less than this, or a long tail could explain it
_HOURS = 24
_MOST_DAYS = 20_000  # which bounds the size of the hourly counts
# A smaller ratio of the highest rate to the lowest is not reported.
_NOTABLE_SWING = 1.3  # within a day
_NOTABLE_DRIFT = 1.2  # over the trace
_MOST_BLOCKS = 32
# In variances of a block. Chance explains this much with one of the shapes about twice in a thousand traces.
_DRIFT_EVIDENCE = 15


def closed_hours(gaps: Floats, unit: str | None, arrivals: int) -> tuple[Notice | None, Mask]:
    """Return a warning if a few long gaps of like length hold much of the trace, and a mask of the other gaps."""
    ordered = np.sort(gaps)
    is_open = gaps < min(_bunched_pause(ordered), _lone_pause(ordered))
    if is_open.all():
        return None, is_open
    pauses = gaps[~is_open]
    span = gaps.sum()
    rates = (arrivals - len(pauses)) / gaps[is_open].sum(), arrivals / span
    while_open, average = (rate(value, unit) if unit else number(value) for value in rates)
    how_often = "once" if len(pauses) == 1 else f"{len(pauses):,} times, typically"
    return Notice(
        "closed-hours",
        f"Arrivals stop {how_often} for {duration(float(np.median(pauses)), unit)}, which makes "
        f"{percent(pauses.sum() / span)} of the trace, so the rate while open is {while_open} against an average of "
        f"{average}, and the average understates the load.",
    ), is_open


def daily_pattern(gaps: Floats, is_open: Mask, unit: str | None) -> tuple[Notice | None, Floats]:
    """Return a warning if the same hours are busy day after day, and the open gaps with that pattern levelled."""
    plain = None, gaps[is_open]
    if unit is None:
        return plain
    hours = np.concatenate([[0], np.cumsum(gaps)]) * conversion(unit, "h")
    if not 2 * _HOURS - 0.5 <= hours[-1] <= _HOURS * min(_MOST_DAYS, len(gaps)):
        return plain
    edges = np.arange(int((hours[-1] + 0.5) // _HOURS) * _HOURS + 1)

    def by_hour(amounts: Floats) -> Floats:
        """Share out an amount for each gap among the hours that the gap covers."""
        return np.diff(np.interp(edges, hours, np.concatenate([[0], np.cumsum(amounts)])))

    counts = by_hour(is_open)
    exposure = by_hour(np.diff(hours) * is_open)
    # Each hour's count if the rate of the day around it had held throughout.
    expected = exposure * _over_a_day(counts) / np.maximum(_over_a_day(exposure), 1e-9)
    seen = counts.reshape(-1, _HOURS).sum(axis=0)
    due = expected.reshape(-1, _HOURS).sum(axis=0)
    usual = due > due.max() / 2
    if not usual.any() or not _repeats_daily(counts - expected):
        return plain
    profile = np.divide(seen, due, out=np.ones(_HOURS), where=due > due.max() / 20)
    busiest, quietest = profile[usual].max(), profile[usual].min()
    if busiest < _NOTABLE_SWING * quietest:
        return plain
    # Time runs faster in the busy hours, which makes the rate steady.
    edges = np.arange(int(hours[-1]) + 2)
    steady_clock = np.append(0, np.cumsum(profile[edges[:-1] % _HOURS]))
    steady = np.diff(np.interp(hours, edges, steady_clock))[is_open]
    return Notice(
        "daily-pattern",
        f"Arrivals follow the time of day, from {number(quietest, 2)} to {number(busiest, 2)} times the mean rate"
        f"{'' if is_open.all() else ' while open'}, so the average understates waits at the peak; analyse the busy "
        "hours by themselves.",
    ), steady * (gaps[is_open].sum() / steady.sum())


def drift(gaps: Floats) -> tuple[Notice | None, Floats]:
    """Return a warning if a trend, a hump or one step explains most slow change, and the gaps with it levelled."""
    n = len(gaps)
    scores = rank_scores(gaps)
    edges = np.linspace(0, n, min(n // 4, _MOST_BLOCKS) + 1).astype(int)
    sizes = np.diff(edges)
    blocks = np.add.reduceat(scores, edges[:-1]) / np.sqrt(sizes)
    shape, cuts, explained = _best_shape(blocks - blocks.mean())
    left = blocks.var() * len(blocks) - explained
    # Bursts move the blocks too, so the shape must stand out from them as well as from chance.
    if explained < _DRIFT_EVIDENCE * max(1, 2 * left / (len(blocks) - 2) - 1):
        return None, gaps
    parts = np.split(gaps, edges[cuts])
    means = np.array([part.mean() for part in parts])
    if not means.all() or means.max() < _NOTABLE_DRIFT * means.min():
        return None, gaps
    levels = [number(gaps.mean() / mean) for mean in means]
    if shape == "step":
        change = f"from {levels[0]} to {levels[1]} times its mean after about {edges[cuts[0]] / n:.0%} of the arrivals"
    else:
        change = f"from {levels[0]} times its mean in the first third of the arrivals to {levels[1]} in the second "
        change += f"and {levels[2]} in the last"
    local = np.repeat(np.add.reduceat(gaps, edges[:-1]) / sizes, sizes)
    return Notice(
        "drift",
        f"The arrival rate moves {change}, so no one rate describes the trace; analyse each steady period by itself.",
    ), np.divide(gaps, local, out=np.zeros(n), where=local > 0) * gaps.mean()


def _bunched_pause(ordered: Floats) -> float:
    """Return the length from which the sorted gaps are pauses that bunch at one length, or infinity if none do.

    A long tail also has a few gaps that hold much of the span, but its density falls. Nights bunch at one length,
    with few gaps just below it.
    """
    below = np.cumsum(ordered)
    # The shortest pause is among the longest sixth of the gaps, far above the rest, and the first of its length.
    places = np.arange(len(ordered) - len(ordered) // 6, len(ordered))
    rest = below[places - 1]
    places = places[(ordered[places] * places > _PAUSE_IN_GAPS * rest) & (rest < (1 - _CLOSED_SHARE) * below[-1])]
    places = places[(ordered[places] > ordered[places - 1] * (1 + 1e-9)) & (below[places - 1] > 0)]
    lengths = ordered[places]
    # A binomial test sets the gaps in a narrow band above each length against those down to a third of it.
    widths = np.array([[0.004], [0.02], [0.1], [0.5]])
    bunched = np.searchsorted(ordered, lengths * (1 + widths)) - places - 1
    shorter = places - np.searchsorted(ordered, lengths / 3)
    even = np.broadcast_to(widths / (widths + 2 / 3), bunched.shape)  # the band's share, if the density were flat
    total = bunched + shorter
    crowded = bunched > 1.5 * even * total
    chances = np.ones(bunched.shape)
    chances[crowded] = scipy.special.bdtrc(bunched[crowded] - 1, total[crowded], even[crowded])
    # The five longest gaps offer chance few tries, and are all that a trace of a few days has to show.
    chances[:, places >= len(ordered) - 5] /= 10
    if not crowded.any() or chances.min() > _PAUSE_CHANCE:
        return np.inf
    pause = 0.6 * float(lengths[chances.min(axis=0).argmin()])
    return pause if ordered[ordered < pause].any() else np.inf


def _lone_pause(ordered: Floats) -> float:
    """Return the length from which the sorted gaps are one to three pauses, or infinity if there are none.

    So few nights cannot bunch, so they must tower over gaps that have no long tail.
    """
    for count in (3, 2, 1):
        rest, pauses = ordered[:-count], ordered[-count:]
        towers = pauses[0] > _LONE_PAUSE_RATIO * rest[-1] > 0 and pauses.sum() > _CLOSED_SHARE * ordered.sum()
        if towers and (rest / rest.mean()).var() < _SHORT_TAIL_CV2:
            return float(pauses[0])
    return np.inf


def _over_a_day(hourly: Floats) -> Floats:
    """Return the sum over the day around each hour, or over the first or last day near the ends."""
    return np.pad(np.convolve(hourly, np.ones(_HOURS), "valid"), (_HOURS // 2, _HOURS // 2 - 1), "edge")


def _repeats_daily(excess: Floats) -> bool:
    """Return whether the days agree on a wave of 24 or 12 hours, beyond chance.

    For Gaussian noise, P(agreement > r) = (1 - r)^(days - 1).
    """
    waves = np.fft.rfft(excess.reshape(-1, _HOURS))[:, 1:3]
    power = (np.abs(waves) ** 2).mean(axis=0)
    agreement = np.divide(np.abs(waves.mean(axis=0)) ** 2, power, out=np.zeros(2), where=power > 0)
    return bool(max(1 - agreement.max(), 0) ** (len(waves) - 1) < CHANCE / 2)


def _best_shape(blocks: Floats) -> tuple[str, list[int], float]:
    """Fit a step and a parabola to centred blocks, and return the better one.

    Returns "step" or "curve", the blocks at which to cut the trace, and the sum of squares that the shape explains.
    """
    count = len(blocks)
    before = np.arange(1, count)
    steps = np.cumsum(blocks)[:-1] ** 2 * count / (before * (count - before))
    line = np.arange(count) - (count - 1) / 2
    curve = sum((blocks @ term) ** 2 / (term @ term) for term in (line, line**2 - np.mean(line**2)))
    if steps.max() > curve:
        return "step", [int(steps.argmax()) + 1], float(steps.max())
    return "curve", [round(count / 3), round(2 * count / 3)], float(curve)
