"""Define `fit_groups`, which makes a fit for each value of a column."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from qnet.common.errors import InputError, Notice, listing, quote
from qnet.common.files import FilePath
from qnet.common.plain_data import Frame, frame, strict
from qnet.fitting.estimation import checked_request
from qnet.fitting.fit import Fit, fit_samples
from qnet.fitting.reading.samples.from_files import read_groups
from qnet.fitting.samples import trace_options


@dataclass(frozen=True, eq=False)
class GroupFits:
    """The fits of the groups of a trace.

    `sizes` has every group, in order of first appearance, and each group has an entry in either `fits` or `reasons`.
    """

    by: str
    sizes: dict[str, int]
    fits: dict[str, Fit]
    reasons: dict[str, str]
    warnings: tuple[Notice, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""
        return strict({"by": self.by, "groups": list(map(self._group, self.sizes)), "warnings": self.warnings})

    def to_frame(self) -> Frame:
        """Return a DataFrame with a row for each group."""
        return frame(map(self._group, self.sizes), "group").drop(columns=["candidates", "warnings"], errors="ignore")

    def _group(self, name: str) -> dict[str, Any]:
        found = self.fits[name].to_dict() if name in self.fits else {"fit": None, "warnings": []}
        return {"group": name, "n": self.sizes[name], "reason": self.reasons.get(name)} | found


def fit_groups(
    source: FilePath | Sequence[FilePath],
    by: str | int,
    *,
    family: str | None = None,
    order: int | None = None,
    estimator: str = "moments",
    progress: Callable[[float, str], None] | None = None,
    **options: Any,
) -> GroupFits:
    """Fit the rows of each value of a column by themselves.

    Parameters
    ----------
    source
        A file, a glob or several files.
    by
        The column whose values make the groups.
    family
        The family to fit, such as "erlang" or "lognormal". By default, the best by BIC of those that keep m2.
    order
        The number of phases in all, for a family that has phases. By default, chosen by BIC.
    estimator
        "moments" keeps the samples' mean and m2, on which waits depend. "likelihood" is free of them.
    progress
        Called as `progress(share, note)` while long work goes on.
    **options
        The keywords of `fit` that pick samples, such as `column` and `where`.

    Returns
    -------
    GroupFits
        The `fits` by group. A group that cannot be fitted has an entry in `reasons`, and does not stop the others.

    Examples
    --------
    >>> import qnet
    >>> groups = qnet.fit_groups("traces/web.csv", "page", column="elapsed_ms")
    >>> sum(groups.sizes.values()), groups.fits["product"].unit
    (4000, 'ms')

    References
    ----------
    Each group is fitted as by `fit`, which names the sources.
    """
    request = checked_request(family, order, estimator)
    groups = read_groups(source, trace_options(**options), by, progress)
    fits, reasons = {}, {}
    for name, samples in groups.items():
        try:
            fits[name] = fit_samples(samples, request)
        except InputError as error:
            reasons[name] = str(error)
    notices = {name: fits[name].warnings if name in fits else groups[name].warnings for name in groups}
    notices |= {name: (*notices[name], Notice("not-fitted", reason)) for name, reason in reasons.items()}
    sizes = {name: int(s.buckets.counts.sum()) if s.buckets else len(s.values) for name, s in groups.items()}
    return GroupFits(str(by), sizes, fits, reasons, _condensed(notices))


def _condensed(notices: dict[str, tuple[Notice, ...]]) -> tuple[Notice, ...]:
    """Merge the groups' warnings for display.

    One that every group shares stays as it is. Of the rest, there is one for each code, which names its groups.
    """
    shared = [notice for notice in next(iter(notices.values()), ()) if all(notice in own for own in notices.values())]
    by_code: dict[str, dict[str, str]] = defaultdict(dict)
    for name, own in notices.items():
        for notice in own:
            if notice not in shared:
                by_code[notice.code].setdefault(quote(name), notice.message)
    for code, messages in by_code.items():
        first, *others = messages
        likewise = f" Likewise {listing(others)}." if others else ""
        shared.append(Notice(code, f"Group {first}: {messages[first]}{likewise}"))
    return tuple(shared)
