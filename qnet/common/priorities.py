"""Rank warnings for display, for when there is room for only a few."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from qnet.common.errors import listing

MOST_SHOWN = 3
# These are said before the answer.
LEADING = ("misses-log", "servers-estimated", "servers-unknown", "extrapolated")
# By how far each can change the answer. A code that is in neither list comes between the two.
_GRAVE = (
    *LEADING,
    *("no-arrival-rate", "deadlock", "overloaded", "two-states", "not-confirmed", "demands-unknown"),
    *("generator-saturated", "failed-requests", "throughput-falls", "not-saturated", "one-level", "mixed-runs"),
    *("carry-over", "maybe-totals"),
    *("fewer-cores", "cpu-unexplained", "work-left-out", "sharing-inferred", "past-peak", "threads-unknown"),
    *("cpu-unknown", "part-of-cycle", "rare-work"),
    *("formula-off", "order-ignored", "in-step", "interrupted", "unit-conflict", "unit-unknown", "unit-assumed"),
    *("servers-below-log", "single-queue", "includes-waiting", "out-of-turn", "still-open", "slow-only"),
    *("stopped-short", "sheds-jobs", "skips-full", "skipped-rows", "unmatched-lines", "blank-cells", "hidden-overload"),
    *("overtime-needed", "rough-limit"),
    *("poisson-assumed", "unmodelled-bursts", "exponential-assumed", "rough-percentiles", "columns-guessed"),
    *("idle-servers", "unexplained", "coarse-buckets", "time-format", "sampling-error", "few-carry-m2"),
    *("narrow-margin", "rare-losses"),
)
_SLIGHT = (
    *("backlog-only", "untraced-stations", "many-peers"),
    *("littles-law", "cut-cases", "tied-steps", "replayed", "search-cut", "encoding", "title-rows", "pod-names"),
    *("starts-recovered", "rare-classes", "clock-skew", "instant-steps", "duplicate-spans", "binned", "replay-agrees"),
)


def foremost(notices: Sequence[Any]) -> tuple[list[Any], str]:
    """Return the few warnings that can change the answer most, and a phrase that counts the rest.

    A second warning with the same code comes after the first of every other code, except the slight ones.
    """
    turns: Counter[str] = Counter()
    keyed: list[tuple[bool, int, int, int]] = []
    for position, notice in enumerate(notices):
        turns[notice.code] += 1
        keyed.append((notice.code in _SLIGHT, turns[notice.code], _gravity(notice.code), position))
    ranked = [notices[position] for *_, position in sorted(keyed)]
    rest = [notice.code for notice in ranked[MOST_SHOWN:]]
    if not rest:
        return ranked, ""
    noun = "warning" if len(rest) == 1 else "warnings"
    return ranked[:MOST_SHOWN], f"{len(rest)} more {noun} ({listing(dict.fromkeys(rest), 5)})"


def _gravity(code: str) -> int:
    """Return a code's place in the order of display, from 0 for the gravest."""
    if code in _GRAVE:
        return _GRAVE.index(code)
    if code in _SLIGHT:
        return len(_GRAVE) + 1 + _SLIGHT.index(code)
    return len(_GRAVE)
