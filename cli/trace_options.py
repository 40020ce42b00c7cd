"""Define the flags that pick samples from a file: one for each field of `fitting.samples.TraceOptions`."""

from collections.abc import Callable
from functools import partial

import click

from qnet.cli.options import Command, stacked


def file_options(hidden: bool = False) -> Callable[[Command], Command]:
    """Return a decorator that adds the flags about the file itself, which event logs take too."""
    option = partial(click.option, hidden=hidden)
    return stacked(
        option("--unit", metavar="U", help="What bare numbers mean: ns, us, ms, s, min, h, d or w."),
        option("--where", metavar="C=V", multiple=True, help="Keep only the rows that match. May be repeated."),
        option(
            "--open-until", metavar="TIME", help="Rows with no end were still open then; last is the file's last time."
        ),
        option("--pattern", metavar="REGEX", help="Read a text log: each (?P<name>...) group is a column."),
        option("--sheet", metavar="NAME", help="The sheet of a workbook: a name, or a number counted from 1."),
        option("--header/--no-header", default=None, help="Whether the first row holds names; detected if absent."),
        option("--separator", metavar="CHAR", help="What divides the columns; detected if absent."),
        option("--decimal", metavar="CHAR", help="The decimal mark, a point or a comma; detected if absent."),
        option("--encoding", metavar="NAME", help="Such as utf-8 or cp1252; detected if absent."),
        option("--time-format", metavar="FORMAT", help="Such as '%d/%m/%Y %H:%M'; detected if absent."),
    )


trace_options = stacked(
    click.option("--column", metavar="C", help="The column of durations: a name, or a number counted from 1."),
    click.option("--timestamps", metavar="C", help="Take the gaps between these times; date+time joins two columns."),
    click.option("--start", metavar="C", help="With --end, take the time from one column to the other."),
    click.option("--end", metavar="C", help="See --start."),
    click.option("--from", "from_time", metavar="TIME", help="Keep the rows at or after this time."),
    click.option("--to", "to_time", metavar="TIME", help="Keep the rows before this time."),
    click.option("--hours", metavar="HOURS", help="Opening hours, such as 'Mon-Fri 8-18'. Closed time is not a gap."),
    click.option("--clock", metavar="C", help="The column of times that --from, --to and --hours look at."),
    click.option("--counts", metavar="C", help="The column of how many samples each row stands for."),
    click.option("--buckets", metavar="C", help="The column of a histogram's upper bounds or ranges."),
    click.option(
        "--cumulative", type=bool, metavar="yes|no", help="Whether a bucket's count includes those before it."
    ),
    file_options(),
)
