"""Show a progress bar on standard error, if that is a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from qnet.cli.output import tell


@contextmanager
def progress_bar(task: str) -> Iterator[Callable[[float, str], None]]:
    """Yield a function of the share done and a note. The bar appears when it is first called."""
    with ExitStack() as stack:
        bars: list[Any] = []

        def report(share: float, note: str) -> None:
            if note == "compiling":
                tell("Compiling the simulator, in 10 to 20 seconds. Later runs reuse it if it can be saved.")
            elif sys.stderr.isatty():
                if not bars:
                    bars.append(stack.enter_context(_bar()))
                    bars[0].add_task(task, total=1, note="")
                bars[0].update(bars[0].task_ids[0], completed=share, note=note)

        yield report


def _bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = "{task.description}", BarColumn(24), TimeElapsedColumn(), TextColumn("{task.fields[note]}", markup=False)
    return Progress(*columns, console=Console(stderr=True), transient=True)
