"""Render a report as HTML. The words are in the templates."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from importlib.metadata import version

import jinja2
from markupsafe import Markup

from qnet.common.labels import beside_log, is_share, relative_range, shown_basis, shown_range
from qnet.common.priorities import LEADING
from qnet.common.wording import counted, duration, number, percent, printable, rate
from qnet.discovery.logged_network import LoggedNetwork
from qnet.discovery.totals.summed_network import SummedNetwork
from qnet.fitting.laws import Trace
from qnet.report.contents import Report
from qnet.report.pictures import Pictures
from qnet.results import Analysis, StationResult

_MOST_ROWS = 25  # in any one table


def render(report: Report, source: str, what_if: Sequence[str], reword: Callable[[str], str] = str) -> str:
    """Return the whole page. Messages pass through `reword`, so that they can name flags."""
    result = report.result
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qnet.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: value if isinstance(value, Markup) else printable(value),
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "time": _worded(partial(duration, unit=result.time_unit)),
        "rate": _worded(partial(rate, unit=result.time_unit)),
        "number": _worded(number),
        "percent": _worded(percent),
        "counted": counted,
        "reworded": reword,
        "basis": shown_basis,
        "range": partial(shown_range, unit=result.time_unit),
        "relative_range": relative_range,
    }
    environment.tests |= {"finite": _is_finite, "trace": lambda law: isinstance(law, Trace), "share": is_share}
    return environment.get_template("report.html").render(
        report=report,
        result=result,
        source=source,
        opening=[*beside_log(result), *(reword(n.message) for n in result.warnings if n.code in LEADING)],
        what_if=what_if,
        version=version("qnet-analyzer"),
        pictures=Pictures(),
        busiest=list((result.processors | result.pools | result.stations).items())[:_MOST_ROWS],
        classes=sorted(result.classes.items(), key=lambda item: -item[1].in_system)[:_MOST_ROWS],
        has_calls=bool(report.network.course.forks.nnz),
        tried=len(result.resources.ranked(lambda row: row.saving)),
        most_waiting=_most_waiting(result),
        log=report.network if isinstance(report.network, LoggedNetwork) else None,
        summed=report.network if isinstance(report.network, SummedNetwork) else None,
    )


def _worded(write: Callable[..., str]) -> Callable[..., str]:
    """Return a filter that writes a finite value with `write`, an infinite one as ∞, and any other as a dash."""

    def worded(value: float | None, *more: object) -> str:
        if _is_finite(value):
            return write(value, *more)
        return "∞" if value == math.inf else "–"

    return worded


def _is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _most_waiting(result: Analysis) -> list[tuple[str, StationResult]]:
    """Return a log's stations by their share of measured waiting. Those whose wait it does not show come last."""
    if not result.clock:
        return []
    shares = result.stations.ranked(lambda row: row.measured_wait_share)
    return [(name, result.stations[name]) for name in shares | result.stations][:_MOST_ROWS]
