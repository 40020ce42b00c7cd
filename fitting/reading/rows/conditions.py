"""Test rows against the user's conditions, such as `outcome=AGENT` or `took<2s`."""

import operator
import re
import unicodedata
from typing import Any

import numpy as np
import pyarrow.compute as pc

from qnet.common.errors import InputError, listing, quote
from qnet.fitting.reading.cells.arrow_arrays import matches, text_array, to_mask
from qnet.fitting.reading.cells.durations import DurationConverter
from qnet.fitting.reading.cells.text import CellError, plain_names, shape
from qnet.fitting.reading.cells.timestamps import TimeConverter
from qnet.fitting.reading.columns.conversion import convert, duration_converter, time_converter
from qnet.fitting.reading.table import Batch, Table
from qnet.fitting.samples import Mask, TraceOptions

_CONDITION = re.compile(r"(.+?)(!=|<=|>=|==|=|<|>)(.*)", re.DOTALL)
_ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_VALUES_SHOWN = 12


def split_condition(text: str) -> tuple[str, str, str]:
    """Split a condition into its column, its comparison and its value. `==` comes back as `=`."""
    found = _CONDITION.fullmatch(text)
    if not found:
        raise InputError(f"{quote(text)} is not a condition. Write one such as `where='status=200'`.")
    return found[1].strip(), found[2].replace("==", "="), found[3].strip()


class Filter:
    """A test of rows against one condition.

    `=` and `!=` compare text, and `<` and `>` compare numbers, durations or times.
    """

    def __init__(self, text: str, table: Table, options: TraceOptions) -> None:
        name, self._comparison, self._value = split_condition(text)
        self.text = text
        self.column = table.find(name)
        self.found_value = self._comparison in _ORDERINGS
        self._table, self._options = table, options
        self._converter: DurationConverter | TimeConverter | None = None
        self._seen: dict[str, None] = {}

    def __call__(self, batch: Batch) -> Mask:
        """Return which rows meet the condition."""
        if self._comparison in _ORDERINGS:
            return self._compare(batch)
        text = batch.labels(self.column)
        if self._value.lower() in ("true", "false"):  # spreadsheets change their case
            equal = matches(text, self._value)
        else:
            spellings = [self._value, *(unicodedata.normalize(form, self._value) for form in ("NFC", "NFD"))]
            equal = to_mask(pc.is_in(text, plain_names(text_array(spellings))))
        self.found_value |= bool(equal.any())
        if not self.found_value and len(self._seen) <= _VALUES_SHOWN:
            self._seen |= dict.fromkeys(pc.unique(text)[: _VALUES_SHOWN + 1].to_pylist())
        return ~equal if self._comparison == "!=" else equal

    def absence(self) -> str:
        """Return a sentence which says that no cell had the value, and which values the column holds."""
        values = listing(map(quote, list(self._seen)[:_VALUES_SHOWN]))
        if len(self._seen) > _VALUES_SHOWN:
            values += ", ..."
        guess = self._table.guessed_encoding
        doubt = f" The file was read as {guess}: if that is wrong, set `encoding`." if guess else ""
        return f"No row has {quote(self._value)} in {self._table.label(self.column)}, which holds {values}.{doubt}"

    def _compare(self, batch: Batch) -> Mask:
        """Return which rows meet a condition with `<` or `>`. A blank cell never does."""
        if self._converter is None:
            cells = [self._value, *batch.text(self.column)[:20].to_pylist()]
            if any(shape(cell) in ("date", "time") for cell in cells):
                self._converter = time_converter(self._table, [self.column], self._options)
            else:
                self._converter = duration_converter(self._table, self.column, self._options)
        values, filled = convert(self._table, batch, self.column, self._converter)
        if not filled.any():
            return filled
        return filled & _ORDERINGS[self._comparison](values, self._bound())

    def _bound(self) -> Any:
        """Return the condition's value on the same scale as the converted cells."""
        converter, value = self._converter, text_array([self._value])
        place = f"{self._table.place}: in the condition {quote(self.text)}, {quote(self._value)}"
        try:
            if isinstance(converter, TimeConverter):
                reader = TimeConverter(converter.order)
                bound, filled = reader(value)
                comparable = reader.kind == converter.kind or (reader.kind == "date" and converter.is_epoch)
                if converter.yearless or reader.yearless:
                    raise InputError(f"{place} cannot be compared: there is no year. Add it to the times.")
            else:
                unit = converter.unit if converter else None
                reading = DurationConverter(unit, time_format=self._options.time_format)
                reading.scale = converter.scale if converter else 1.0
                bound, filled = reading(value)
                comparable = reading.unit == unit
        except CellError as error:
            raise InputError(f"{place} {error}") from None
        if not (comparable and np.all(filled)):
            raise InputError(f"{place} cannot be compared with the cells. Write it as they are, or give their unit.")
        return bound[0]
