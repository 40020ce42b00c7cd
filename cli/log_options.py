"""Define the flags that say how to read an event log, for `discover` and for every command that takes a model."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import click

import qnet
from qnet.cli.options import Command, stacked
from qnet.cli.trace_options import file_options
from qnet.common.fields import one_or_many
from qnet.common.units import parse_load

_NAMES = (
    *("case", "station", "arrival", "start", "end", "resource", "duration", "wait", "lifecycle", "servers", "hours"),
    *("left", "job_class", "open_until", "counts", "rates", "busy", "users", "throughput", "cpu", "cores"),
    *("arrival_rate", "unit", "where", "pattern", "sheet", "header", "separator", "decimal", "encoding", "time_format"),
)


def log_options(hidden: bool) -> Callable[[Command], Command]:
    """Return a decorator that adds a flag for each keyword of `qnet.discover`."""
    option = partial(click.option, hidden=hidden)
    return stacked(
        option(
            "--case", metavar="C", help="The column that ties a job's rows together. Columns are guessed if absent."
        ),
        option("--station", metavar="C", help="The activity or service; or the resource, if that is what is scarce."),
        option("--arrival", metavar="C", help="When the job joined the queue."),
        option("--start", metavar="C", help="When its service started; date+time joins two columns."),
        option("--end", metavar="C", help="When its service ended."),
        option("--resource", metavar="C", help="Who or what served it."),
        option("--duration", metavar="C", help="The length of the service, in place of a start or an end."),
        option("--wait", metavar="C", help="The length of the wait, in place of an arrival or a start."),
        option("--lifecycle", metavar="C", help="Says whether a row is a start or a completion."),
        option("--left", metavar="C", help="When a job that was not served left."),
        option("--class", "job_class", metavar="C", help="Each case's kind, which gets its own rate, laws and routes."),
        option("--counts", metavar="C", help="In an interval report: the jobs offered. --duration is their mean."),
        option("--rates", metavar="A,B", help="Of counters: each kind's requests a second, or its running total."),
        option("--busy", metavar="X,Y", help="Of counters or a load test: each resource's utilisation."),
        option("--users", metavar="C", help="In a load test: the users. --duration is the mean response time."),
        option("--throughput", metavar="C", help="In a load test: the requests completed per second."),
        option("--servers", metavar="STATION=N", multiple=True, help="Overrule an estimate. May be repeated."),
        option(
            "--cpu",
            metavar="19%|FILE",
            multiple=True,
            callback=_one_or_several,
            help="How busy the processor was during the log, or a file of its counters.",
        ),
        option("--cores", metavar="[HOST=]N", multiple=True, callback=_one_or_several, help="The processor's cores."),
        option("--hours", metavar="HOURS", help="Opening hours, such as 'Mon-Fri 8-18' or 0-24; detected if absent."),
        option("--arrival-rate", metavar="RATE", help="The true rate of cases, if the log is a sample."),
        file_options(hidden),
    )


def _one_or_several(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> Any:
    """Return the values of a flag that may be repeated: None for none, a single one as it is, or else a list."""
    if len(texts) > 1:
        return list(texts)
    return texts[0] if texts else None


def _loads(_context: click.Context, _option: click.Parameter, texts: tuple[str, ...]) -> float | dict[str, float]:
    """Parse the values of --load into one factor, or into a factor for each class if any of them names a class."""
    try:
        factors = {name: parse_load(factor) for name, _, factor in (text.rpartition("=") for text in texts)}
    except qnet.InputError as error:
        raise click.BadParameter(str(error)) from None
    return factors if any(factors) else factors.get("", 1.0)


def model_options(files: int = -1) -> Callable[[Command], Command]:
    """Return a decorator that adds the MODEL argument, --load and --set.

    With any flag of `discover`, the command gets the discovered model in place of the path.
    """

    def model_or_log(command: Command) -> Command:
        @wraps(command)
        def with_model(model: Any, **options: Any) -> Any:
            flags = {name: options.pop(name) for name in _NAMES}
            paths = one_or_many(model)
            model = paths[0] if len(paths) == 1 else paths
            if any(value not in (None, ()) for value in flags.values()):
                from qnet.formats.jmt import SUFFIXES

                if any(path.lower().endswith((".yaml", ".yml", *SUFFIXES)) for path in paths):
                    raise click.UsageError("The flags of discover apply to a log, not to a model file.")
                model = qnet.discover(model, **flags)
            return command(model=model, **options)

        with_model.__doc__ = f"{command.__doc__}\n    MODEL may be a log, read with the flags of `qnet discover`."
        return with_model

    return stacked(
        click.argument("model", nargs=files, required=True, type=click.Path(allow_dash=True)),
        log_options(hidden=True),
        model_or_log,
        click.option(
            "--load",
            multiple=True,
            callback=_loads,
            metavar="[CLASS=]X",
            help="Scale the arrivals, as in 1.3, +30% or search=2.",
        ),
        click.option("--set", "changes", metavar="KEY=VALUE", multiple=True, help="What if, such as db.servers=3."),
    )
