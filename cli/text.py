"""Make tables and text for the terminal. Users' words go through `plain`, so that they are never read as markup."""

import sys
from typing import TYPE_CHECKING, Any

from qnet.common.wording import printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

WIDTH = 80
_LONGEST_WORD = 60  # characters; a longer word in a name is broken
_MOST_WRAPPED = 200  # rows; a longer table is laid out by `_unwrapped`


def console() -> "Console":
    """Return a console on standard output. A table there grows past the edge sooner than break a word of a name."""
    from rich.console import Console
    from rich.table import Table

    class Screen(Console):
        def render(self, renderable: Any, options: Any = None) -> Any:
            if isinstance(renderable, Table) and renderable.row_count > _MOST_WRAPPED:
                renderable = _unwrapped(renderable, "-" if self.options.ascii_only else "─")
            elif isinstance(renderable, Table):
                options = options or self.options
                options = options.update_width(max(options.max_width, _least_width(renderable)))
            return super().render(renderable, options)

        def print(self, *objects: Any, **keywords: Any) -> None:
            super().print(*objects, crop=False, **keywords)

    return Screen(width=None if sys.stdout.isatty() else WIDTH, markup=False, highlight=False, emoji=False)


def _least_width(grid: "Table") -> int:
    """Return a table's least width: the longest word of its first column, all of each other column, and the gaps."""
    from rich.cells import cell_len

    first, *others = ("\n".join(map(str, (column.header, *column.cells))) for column in grid.columns)
    longest_word = max(map(cell_len, first.split()), default=0)
    other_widths = [max(map(cell_len, text.split("\n"))) for text in others]
    return min(longest_word, _LONGEST_WORD) + sum(2 + width for width in other_widths)


def _unwrapped(grid: "Table", rule: str) -> Any:
    """Lay a long table out as lines, with no name wrapped. Rich would take a second for each thousand rows."""
    from rich.cells import cell_len
    from rich.segment import Segment, Segments
    from rich.style import Style

    depth = max(str(column.header).count("\n") for column in grid.columns) + 1  # the lines of the header
    columns = []
    for column in grid.columns:
        cells = [*([""] * depth + str(column.header).split("\n"))[-depth:], *map(str, column.cells)]
        width = max(map(cell_len, cells))
        is_left = column.justify == "left"
        gaps = (" " * (width - cell_len(cell)) for cell in cells)
        columns.append([cell + gap if is_left else gap + cell for cell, gap in zip(cells, gaps, strict=True)])
    lines = ["  ".join(cells) for cells in zip(*columns, strict=True)]
    lines.insert(depth, rule * cell_len(lines[0]))
    styles = [*["bold"] * depth, "", *(str(row.style or "") for row in grid.rows)]
    return Segments(Segment(f"{line}\n", Style.parse(style)) for line, style in zip(lines, styles, strict=True))


def plain(text: object, style: str = "") -> "Text":
    """Return text in which no markup or control character has any effect."""
    from rich.text import Text

    return Text(printable(text), style=style)


def table(*headers: str, left: int = 1) -> "Table":
    """Return an empty table whose first `left` columns hold words, and the others figures. Only the first one wraps."""
    from rich import box
    from rich.table import Table

    grid = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, header in enumerate(headers):
        title = plain("").join(plain(line).append("\n") for line in header.split("\n"))
        title.rstrip()
        grid.add_column(title, justify="left" if position < left else "right", no_wrap=position > 0, overflow="fold")
    return grid


def add_row(grid: "Table", *cells: object, style: str = "") -> None:
    """Add a row of plain cells."""
    grid.add_row(*map(plain, cells), style=style)
