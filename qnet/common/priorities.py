"""Which warnings a reader should see, when there is room for only a few."""

from collections.abc import Sequence
from typing import Any

from qnet.common.errors import listing

MOST_SHOWN = 3
# These are said before the answer.
LEADING = ("misses-log", "servers-estimated", "servers-unknown")
# By how far each can change the answer. A code that is in neither list comes between the two.
_GRAVE = (
    *LEADING,
    *("no-arrival-rate", "deadlock", "overloaded", "not-confirmed", "demands-unknown", "generator-saturated"),
    *("failed-requests", "throughput-falls", "not-saturated", "one-level", "mixed-runs", "carry-over", "maybe-totals"),
    *("formula-off", "order-ignored", "in-step", "interrupted", "unit-conflict", "unit-unknown", "unit-assumed"),
    *("servers-below-log", "single-queue", "includes-waiting", "out-of-turn", "still-open", "slow-only"),
    *("stopped-short", "sheds-jobs", "skips-full", "skipped-rows", "unmatched-lines", "blank-cells", "hidden-overload"),
    *("overtime-needed", "rough-limit"),
    *("poisson-assumed", "unmodelled-bursts", "exponential-assumed", "rough-percentiles", "columns-guessed"),
    *("idle-servers", "unexplained", "coarse-buckets", "time-format", "sampling-error", "few-carry-m2"),
    *("narrow-margin", "rare-losses"),
)
_SLIGHT = (
    *("littles-law", "cut-cases", "tied-steps", "replayed", "search-cut", "encoding", "title-rows", "pod-names"),
    *("starts-recovered", "rare-classes", "clock-skew", "instant-steps", "duplicate-spans", "binned", "replay-agrees"),
)


def foremost(notices: Sequence[Any]) -> tuple[list[Any], str]:
    """The few that can change the answer most, and a count of the rest. A repeated code waits for the others."""
    turns: dict[str, int] = {}
    keyed: list[tuple[bool, int, int, int]] = []
    for notice in notices:
        turns[notice.code] = turns.get(notice.code, 0) + 1
        keyed.append((_gravity(notice.code) > len(_GRAVE), turns[notice.code], _gravity(notice.code), len(keyed)))
    ranked = [notices[position] for *_, position in sorted(keyed)]
    rest = [notice.code for notice in ranked[MOST_SHOWN:]]
    count = f"{len(rest)} more warning{'s' * (len(rest) > 1)} ({listing(dict.fromkeys(rest), 5)})" if rest else ""
    return ranked[:MOST_SHOWN], count


def _gravity(code: str) -> int:
    if code in _GRAVE:
        return _GRAVE.index(code)
    return len(_GRAVE) + (1 + _SLIGHT.index(code) if code in _SLIGHT else 0)
