"""Define `qnet fit`, which prints the moments of a trace and a distribution that keeps them."""

from typing import TYPE_CHECKING, Any

import click

import qnet
from qnet.cli.options import plot_option, save_plot
from qnet.cli.output import emit, format_option
from qnet.cli.progress import progress_bar
from qnet.cli.scheduler import cluster_executor, scheduler_option
from qnet.cli.text import WIDTH, add_row, plain, table
from qnet.cli.trace_options import trace_options
from qnet.common.units import TIME_KEYS
from qnet.common.wording import counted, duration, number

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table

_NO_UNIT = "The unit is unknown, so times are as in the file. --unit names it."


@click.command()
@click.argument("traces", metavar="TRACE...", nargs=-1, required=True)
@trace_options
@click.option("--by", metavar="C", help="Fit each value of this column by itself, and give a row for each.")
@click.option(
    "--family",
    metavar="NAME",
    help="exponential, erlang, gamma, lognormal, weibull, hyperexponential, hypererlang or deterministic; "
    "if absent, the best by BIC.",
)
@click.option("--order", type=int, metavar="N", help="The number of phases in all; chosen by BIC if absent.")
@click.option(
    "--estimator",
    metavar="NAME",
    default="moments",
    show_default=True,
    help="moments keeps D and m2, on which waits depend; likelihood is free of them.",
)
@plot_option("Draw density, tail and Q-Q")
@scheduler_option
@format_option
def fit(
    traces: tuple[str, ...], by: str | None, plot: str | None, scheduler: str | None, output_format: str, **options: Any
) -> None:
    """Measure D, m2 and cv² of a trace, and fit a law.

    Several files, or a glob, are read as one trace; - is standard input.

    \b
    Example:
      qnet fit traces/db.csv --plot db.png
      qnet fit traces/web.csv --timestamps time
    """
    if by is not None:
        if plot:
            raise click.UsageError("--plot draws one fit. Pick a group with --where in place of --by.")
        if scheduler is not None:
            raise click.UsageError("--by runs on this machine only. Drop --scheduler, or pick a group with --where.")
        with progress_bar("Reading") as progress:
            groups = qnet.fit_groups(traces, by, progress=progress, **options)
        data = groups.to_dict()
        emit(output_format, data, [_row(row) for row in data["groups"]], lambda console: _show_groups(console, groups))
        return
    with cluster_executor(scheduler) as executor, progress_bar("Reading") as progress:
        result = qnet.fit(traces, progress=progress, executor=executor, **options)
    save_plot(plot, lambda: qnet.plot_fit(result)[0], result.samples.files)
    data = result.to_dict()
    emit(output_format, data, [_row(data)], lambda console: _show(console, result))


def _row(data: dict[str, Any]) -> dict[str, Any]:
    """Flatten a fit's JSON into one row for CSV. Its candidates and warnings are left out."""
    row: dict[str, Any] = {}
    for key, value in data.items():
        if key.endswith("_interval"):
            row.update(zip((f"{key}_low", f"{key}_high"), value or (None, None), strict=True))
        elif key == "quantiles":
            row.update(value)
        elif key not in ("candidates", "warnings"):
            row[key] = value
    return row


def _show(console: "Console", result: "qnet.Fit") -> None:
    """Print a fit: what was read, the moments, the quantiles, the candidates, and the chosen one as YAML."""
    skipped = f" ({result.skipped:,} skipped)" if result.skipped else ""
    console.print(plain(f"{counted(result.n, 'sample')}{skipped}: {result.description}", "bold"))
    console.print(f"Format: {result.format}.")
    if result.still_open:
        console.print(f"The figures are estimates that allow for the {result.still_open:,} still open.")
    elif result.filled_in:
        console.print("The figures are estimates, with each bucket filled as the law would.")
    if result.unit is None:
        console.print(_NO_UNIT)
    for grid in (_moments(result), _quantiles(result), _candidates(result)):
        console.print()
        console.print(grid)
    console.print("\nThe fitted law (*), ready to paste into a model:")
    console.print(_law_text(result.fit, result.unit), soft_wrap=True)


def _moments(result: "qnet.Fit") -> "Table":
    grid = table("", "value", "95% interval")
    means = " to ".join(duration(end, result.unit, 4) for end in result.mean_interval or ())
    cv2s = " to ".join(number(end) for end in result.cv2_interval or ())
    add_row(grid, "D (mean)", duration(result.mean, result.unit, 4), means or "-")
    add_row(grid, "m2 (mean square)", number(result.m2, 4) + (f" {result.unit}²" if result.unit else ""), "")
    add_row(grid, "cv²", number(result.cv2), cv2s or "-")
    add_row(grid, "lag-1 correlation", number(None if result.lag1 is None else round(result.lag1, 3) + 0.0), "")
    return grid


def _quantiles(result: "qnet.Fit") -> "Table":
    shown = ("min", "p50", "p90", "p95", "p99", "max")
    grid = table(*shown, left=0)
    add_row(grid, *(duration(result.quantiles[name], result.unit) for name in shown))
    return grid


def _candidates(result: "qnet.Fit") -> "Table":
    """Return the table of candidates.

    AIC and BIC are shown less the chosen one's, since only differences mean anything.
    """
    grid = table("law", "D", "cv²", "log-lik.\nper sample", "ΔAIC", "ΔBIC", "KS")
    add_row(grid, "(samples)", duration(result.mean, result.unit, 4), number(result.cv2))
    for candidate in result.candidates:
        law = candidate.law
        moments = duration(law.mean(), result.unit, 4), number(law.cv2())
        criteria = _difference(candidate.aic, result.aic), _difference(candidate.bic, result.bic)
        scores = number(candidate.log_likelihood_per_sample, 4), *criteria, number(candidate.ks, 2)
        add_row(grid, law.name + (" *" if law is result.law else ""), *moments, *scores)
    return grid


def _difference(value: float | None, base: float | None) -> str:
    """Return the difference as text, to one decimal. Adding zero turns -0 into 0."""
    return number(None if value is None or base is None else round(value - base, 1) + 0.0)


def _show_groups(console: "Console", groups: "qnet.GroupFits") -> None:
    """Print a row for each group, and then each group's distribution as YAML."""
    grid = table(groups.by, "law", "n", "D", "cv²", "p95", "KS", left=2)
    for name, n in groups.sizes.items():
        if (result := groups.fits.get(name)) is None:
            add_row(grid, name, "not fitted", f"{n:,}")
            continue
        mean, p95 = duration(result.mean, result.unit, 4), duration(result.quantiles["p95"], result.unit)
        add_row(grid, name, result.law.name, f"{n:,}", mean, number(result.cv2), p95, number(result.ks, 2))
    console.print(grid)
    if any(result.unit is None for result in groups.fits.values()):
        console.print(f"\n{_NO_UNIT}")
    console.print("\nEach group's law, ready to paste into a model:")
    for name in groups.sizes:
        result = groups.fits.get(name)
        console.print(plain(f"{name}:", "bold"))
        text = plain(f"  {groups.reasons[name]}") if result is None else _law_text(result.fit, result.unit)
        console.print(text, soft_wrap=True)


def _law_text(law: dict[str, Any], unit: str | None) -> str:
    """Return a distribution as YAML.

    Its times carry their unit, so that they mean the same whatever the model's time_unit.
    """

    def written(value: Any, suffix: str) -> str:
        if isinstance(value, list):
            return f"[{', '.join(written(item, suffix) for item in value)}]"
        return f"{value:.6g}{suffix}" if isinstance(value, float) else str(value)

    entries = [f"{key}: {written(value, unit if unit and key in TIME_KEYS else '')}" for key, value in law.items()]
    line = "  {" + ", ".join(entries) + "}"
    return line if len(line) <= WIDTH else "  {" + ",\n   ".join(entries) + "}"
