"""Read Parquet as a table.

Typed cells are written as text that loses nothing, so they meet the same converters as any other.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet

from qnet.common.errors import InputError
from qnet.fitting.reading.cells.arrow_arrays import contains, joined, matches, replace_where, text_array
from qnet.fitting.reading.cells.text import trimmed
from qnet.fitting.reading.files.source import Source
from qnet.fitting.reading.table import Batch, Table

_BATCH_ROWS = 1 << 17
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class ParquetTable(Table):
    """A table from a Parquet file.

    The fields of a struct are columns, named with dots. Messages give a row's number as its line.
    """

    format = "Parquet"

    def __init__(self, source: Source) -> None:
        self._source = source
        self.place = source.place
        self.decimal = "."
        self._share = 0.0
        with self._file() as file:
            self._paths = list(_leaves(file.schema_arrow))
        self.names = tuple(".".join(path) for path in self._paths)

    def share_read(self) -> float:
        return self._share

    def batches(self, positions: Sequence[int]) -> Iterator[Batch]:
        row = 0
        with self._file() as file:
            for batch in file.iter_batches(_BATCH_ROWS, columns=list({self._paths[at][0] for at in positions})):
                rows = np.arange(row, row + len(batch))
                row += len(batch)
                self._share = row / max(file.metadata.num_rows, 1)
                yield Batch({at: _as_text(_leaf(batch, self._paths[at])) for at in positions}, rows, rows + 1)

    @contextmanager
    def _file(self) -> Iterator[pyarrow.parquet.ParquetFile]:
        with self._source.opened() as (stream, _):
            try:
                yield pyarrow.parquet.ParquetFile(stream, pre_buffer=False)
            except (pa.ArrowException, KeyError, UnicodeError) as error:
                raise InputError(f"{self.place}: cannot be read as Parquet ({error}). Export it again.") from None


def _leaves(fields: pa.Schema | pa.StructType) -> Iterator[tuple[str, ...]]:
    """Yield the path of each plain field, going into structs. Lists and maps are left out."""
    for field in fields:
        if pa.types.is_struct(field.type):
            yield from ((field.name, *path) for path in _leaves(field.type))
        elif not pa.types.is_nested(field.type):
            yield (field.name,)


def _leaf(batch: pa.RecordBatch, path: tuple[str, ...]) -> pa.Array:
    array = batch.column(path[0])
    for name in path[1:]:
        array = pc.struct_field(array, name)
    return array


def _as_text(array: pa.Array) -> pa.Array:
    """Return a typed column as trimmed text. A null is blank, and so is a type that has no text."""
    array.validate(full=True)  # Parquet's reader passes on text that is not UTF-8
    if isinstance(array, pa.ExtensionArray):
        array = array.storage
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_duration(array.type):
        ticks = array.cast(pa.int64()).cast(pa.float64(), safe=False)
        seconds = pc.divide(ticks, _PER_SECOND[array.type.unit])
        text = joined([seconds.cast(pa.string()), "s"], "")
    elif pa.types.is_floating(array.type):
        text = _floats_as_text(array)
    elif "binary" in str(array.type):  # text from an older writer, or else ids
        coded = pc.dictionary_encode(array)
        text = text_array(list(map(_bytes_as_text, coded.dictionary.to_pylist()))).take(coded.indices)
    else:
        try:
            text = array.cast(pa.string())
        except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
            text = pa.nulls(len(array), pa.string())
    return trimmed(text.fill_null(""))


def _floats_as_text(array: pa.Array) -> pa.Array:
    """Return floats as text, with large ones written in full.

    An epoch time with an exponent would look as if a spreadsheet had rounded it.
    """
    with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return array.cast(pa.int64()).cast(pa.string())
    text = array.cast(pa.string())
    if not (pa.types.is_float64(array.type) and contains(text, b"+")):
        return text
    large = matches(text.fill_null(""), r".*e\+[01]?\d")
    in_full = pc.cast(array, options=pc.CastOptions.unsafe(pa.decimal128(38, 6))).cast(pa.string())
    return replace_where(text, large, in_full)


def _bytes_as_text(value: bytes) -> str:
    """Return bytes as text if they are printable UTF-8, and otherwise as hexadecimal digits."""
    text = value.decode(errors="replace")
    return text if text.isprintable() and "\ufffd" not in text else value.hex()
