"""How a result shows itself in a notebook and at the prompt."""

import html
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from qnet.common.errors import Notice
from qnet.common.plain_data import Frame
from qnet.common.priorities import foremost


class Tabular(ABC):
    """A result that shows as a headline, a table and its warnings."""

    if TYPE_CHECKING:

        @property
        def warnings(self) -> tuple[Notice, ...]: ...

    @abstractmethod
    def to_frame(self) -> Frame:
        """Return the result as a table."""

    def _headline(self) -> str:
        return type(self).__name__

    def _cautions(self) -> list[str]:
        """Return a line for each of the gravest warnings, and one that counts the rest."""
        shown, rest = foremost(self.warnings)
        lines = [f"warning: {notice.message}" for notice in shown]
        if rest:
            lines.append(f"{rest}; .warnings has all.")
        return lines

    def __repr__(self) -> str:
        return "\n".join([self._headline(), repr(self.to_frame()), *self._cautions()])

    def _repr_html_(self) -> str:
        lines = [self._headline(), *self._cautions()]
        headline, *warnings = (f"<p>{html.escape(line)}</p>" for line in lines)
        # These classes keep a notebook from reading a name such as $x_1$ as mathematics.
        body = "".join([headline, self.to_frame().to_html(max_rows=60, float_format="{:.4g}".format), *warnings])
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
