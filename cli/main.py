"""Define the `qnet` command group, and turn errors into exit codes."""

from typing import Any

import click

from qnet.cli.analyze import analyze, bottleneck, simulate
from qnet.cli.discover import discover
from qnet.cli.export import export
from qnet.cli.fit import fit
from qnet.cli.flags import with_flags
from qnet.cli.output import tell
from qnet.cli.planning import compare, size, sweep
from qnet.cli.process import short_process
from qnet.cli.queue import erlang, queue
from qnet.cli.report import report
from qnet.cli.standard_output import reporting_failed_output
from qnet.common.errors import QnetError, TargetError


class _Commands(click.Group):
    """A group that lists its commands in the order given, and prints qnet's own errors as one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except QnetError as error:
            tell(f"error: {with_flags(str(error))}")
            ctx.exit(1 if isinstance(error, TargetError) else 2)


@click.group(
    cls=_Commands,
    commands=[fit, queue, erlang, analyze, bottleneck, simulate, discover, compare, size, sweep, report, export],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="qnet-analyzer", prog_name="qnet")
def cli() -> None:
    """Find the bottleneck of a network of queues, from its traces and logs.

    \b
    Example:
      qnet fit traces/db.csv
      qnet bottleneck traces/shop.yaml
    """


def main() -> None:
    """Run the command line."""
    with short_process(), reporting_failed_output():
        cli(prog_name="qnet")
