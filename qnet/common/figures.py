"""Provide what every plot shares: colours, users' text drawn as typed, and saving."""

import warnings
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from qnet.common.errors import InputError
from qnet.common.files import FilePath, check_output, whole_file
from qnet.common.wording import printable

# Okabe and Ito's colours, which stay distinct with each common kind of colour blindness.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#000000")
GREY = "#666666"

# With no date inside, the same figure gives the same bytes.
_METADATA: dict[str, dict[str, None]] = {"png": {}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}


def new_axes(
    count: int = 1, size: tuple[float, float] | None = None, stacked: bool = False, ratios: list[float] | None = None
) -> list[Axes]:
    """Return a row or a stack of axes on a new pyplot figure, so that a notebook or `pyplot.show()` displays it."""
    from matplotlib import pyplot

    figure = pyplot.figure(figsize=size or (5 + 2.4 * count, 4.4), layout="constrained")
    shape = (count, 1) if stacked else (1, count)
    return [figure.add_subplot(cell) for cell in figure.add_gridspec(*shape, height_ratios=ratios)]  # type: ignore[attr-defined]


def tidy(axes: Axes) -> Axes:
    """Give the axes a light grid and no box."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#E6E6E6", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def as_typed(label: Text, lines: bool = False) -> Text:
    """Draw a label that holds users' text with no mathematics, in installed fonts that have its letters.

    With `lines`, its line breaks are ours and are kept.
    """
    text = "\n".join(map(printable, label.get_text().split("\n"))) if lines else printable(label.get_text())
    label.set(text=text, parse_math=False, usetex=False)
    if not text.isascii():
        own = _letters(font_manager.findfont(label.get_fontproperties()))
        if fallbacks := _fonts_for({ord(letter) for letter in text.replace("\n", "")} - own):
            # Fallback fonts seldom have a bold face, and matplotlib logs each one that it cannot find.
            label.set(fontfamily=[*label.get_fontfamily(), *fallbacks], fontweight="normal")
    return label


def check_figure_path(path: FilePath, inputs: Iterable[FilePath] = ()) -> str:
    """Return the format that the path's ending names, or raise InputError.

    Call it before long work, to refuse a bad path early.
    """
    file_format = Path(path).suffix.lower().removeprefix(".")
    if file_format not in _METADATA:
        raise InputError(f"{path}: the name does not say which kind of picture to write. End it in .png, .svg or .pdf.")
    check_output(path, inputs)
    return file_format


def save_figure(figure: Figure, path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Write a PNG, SVG or PDF whole, never over one of the `inputs`. In an SVG, text stays text."""
    file_format = check_figure_path(path)
    with whole_file(path, inputs) as scratch:
        draw_into(figure, scratch, format=file_format, dpi=150, metadata=_METADATA[file_format])


def draw_into(figure: Figure, target: Any, **options: Any) -> None:
    """Save a figure as `savefig` does, except that an SVG keeps its text as text and has the same ids on every run."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "qnet"}), warnings.catch_warnings():
        # A letter that no installed font has is drawn as a box, which says as much as the warning.
        warnings.filterwarnings("ignore", r"Glyph \d+ .*missing from|Matplotlib currently does not support")
        figure.savefig(target, **options)


def _fonts_for(missing: set[int]) -> list[str]:
    """Return installed font families that between them have as many of these code points as can be found."""
    families = []
    regular = [font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400]
    for font in sorted(regular, key=lambda font: ("Sans" not in font.name, font.name)):
        if not missing:
            break
        # Last Resort claims every letter, and draws a box for each.
        if not font.name.startswith("Last Resort") and (found := missing & _letters(font.fname)):
            families.append(font.name)
            missing = missing - found
    return families


@cache
def _letters(font_file: str) -> frozenset[int]:
    """Return the code points that a font file can draw."""
    try:
        return frozenset(font_manager.get_font(font_file).get_charmap())
    except (OSError, RuntimeError):  # matplotlib's list of fonts can outlive the files
        return frozenset()
