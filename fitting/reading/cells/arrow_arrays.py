"""Move cells between pyarrow and numpy, and test or change a whole column of text at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qnet.fitting.samples import Mask

Integers = NDArray[np.int64]


def text_array(cells: Sequence[str]) -> pa.Array:
    """Return a pyarrow array of these strings. A character that UTF-8 cannot hold becomes a question mark."""
    try:
        return pa.array(cells, pa.string())
    except UnicodeEncodeError:
        return pa.array([cell.encode(errors="replace") for cell in cells], pa.string())


def to_numpy(array: pa.Array, dtype: type) -> NDArray[Any]:
    """Return a read-only numpy view of an array that has no nulls. Its items must be as wide as `dtype`."""
    return array.to_numpy().view(dtype)


def to_mask(array: pa.Array) -> Mask:
    """Return a pyarrow array of booleans, which has no nulls, as a numpy mask."""
    return array.to_numpy(zero_copy_only=False)


def select(array: pa.Array, keep: Mask) -> pa.Array:
    """Return the cells at which `keep` is true."""
    return array if keep.all() else array.filter(pa.array(keep))


def replace_where(text: pa.Array, chosen: Mask, other: pa.Array | str) -> pa.Array:
    """Return the text with the chosen cells replaced by `other`, which is one string or a column of the same length."""
    if not chosen.any():
        return text
    return pc.if_else(pa.array(chosen), other, text)


def spread(values: NDArray[Any], present: Mask) -> NDArray[Any]:
    """Undo `select`: put the values back where `present` is true, with zero in the other places."""
    if len(values) == len(present):
        return values
    whole = np.zeros(len(present), values.dtype)
    whole[present] = values
    return whole


def lengths(text: pa.Array) -> NDArray[np.int32]:
    """Return the length of each cell in bytes."""
    return to_numpy(pc.binary_length(text), np.int32)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Return which cells match the regular expression in full, ignoring case."""
    return to_mask(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True))


def contains(text: pa.Array, characters: bytes) -> bool:
    """Return whether any of these bytes occurs in any cell.

    The cells are joined and searched as one string, which is many times quicker than a search of each cell.
    """
    cells = text.drop_null()
    as_one_list = pa.ListArray.from_arrays([0, len(cells)], cells)
    data = pc.binary_join(as_one_list, "")[0].as_buffer().to_pybytes()
    return any(character in data for character in characters)


def joined(parts: Sequence[pa.Array | str], separator: str) -> pa.Array:
    """Join columns of text cell by cell. A part that is a string is the same in every row."""
    return pc.binary_join_element_wise(*parts, separator)


def try_cast(text: pa.Array, target: pa.DataType) -> pa.Array | None:
    """Return the text cast to `target`, or None if any cell cannot be cast."""
    try:
        text[:16].cast(target)  # a cast is slow to fail, so try a few cells first
        return text.cast(target)
    except pa.ArrowInvalid:
        return None


def whole_numbers(digits: pa.Array) -> Integers:
    """Convert strings of digits to integers. An empty string gives zero."""
    return to_numpy(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()), np.int64)
