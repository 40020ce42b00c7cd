"""Between pyarrow and numpy by way of buffers, since `pyarrow.array` and `to_numpy` would import pandas."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from qnet.fitting.samples import Mask

Integers = NDArray[np.int64]


def text_array(cells: Sequence[str]) -> pa.Array:
    """A pyarrow array of these strings."""
    whole = "".join(cells)
    sized = cells if whole.isascii() else [cell.encode(errors="replace") for cell in cells]
    offsets = np.zeros(len(cells) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, sized), np.int32, len(cells)), out=offsets[1:])
    buffers = offsets, whole.encode(errors="replace")
    return pa.Array.from_buffers(pa.string(), len(cells), [None, *map(pa.py_buffer, buffers)])


def to_numpy(array: pa.Array, dtype: type) -> NDArray[Any]:
    """A read-only view of an array without nulls, whose items are laid out as `dtype`."""
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype)[array.offset : array.offset + len(array)]


def to_mask(array: pa.Array) -> Mask:
    return to_numpy(array.cast(pa.uint8()), np.bool_)


def select(array: pa.Array, keep: Mask) -> pa.Array:
    return array if keep.all() else array.filter(_from_mask(keep))


def replace_where(text: pa.Array, chosen: Mask, other: pa.Array | str) -> pa.Array:
    """The text, with `other` in the chosen places."""
    if not chosen.any():
        return text
    return pc.if_else(_from_mask(chosen), text_array([other])[0] if isinstance(other, str) else other, text)


def spread(values: NDArray[Any], present: Mask) -> NDArray[Any]:
    """Undo `select`, with zero in the places that were left out."""
    if len(values) == len(present):
        return values
    whole = np.zeros(len(present), values.dtype)
    whole[present] = values
    return whole


def lengths(text: pa.Array) -> NDArray[np.int32]:
    return to_numpy(pc.binary_length(text), np.int32)


def matches(text: pa.Array, pattern: str) -> Mask:
    """Which cells match the regular expression in full, in either case."""
    return to_mask(pc.match_substring_regex(text, f"^(?:{pattern})$", ignore_case=True))


def contains(text: pa.Array, characters: bytes) -> bool:
    """A quick look at the raw bytes. For a slice it may also see cells outside the slice."""
    buffer = text.buffers()[2]
    data = buffer.to_pybytes() if buffer else b""
    return any(character in data for character in characters)


def joined(parts: Sequence[pa.Array], separator: str) -> pa.Array:
    return pc.binary_join_element_wise(*parts, text_array([separator])[0])


def try_cast(text: pa.Array, target: pa.DataType) -> pa.Array | None:
    """The text cast to `target`, or None if any cell refuses."""
    try:
        text[:16].cast(target)  # a cast is slow to fail, so try a few cells first
        return text.cast(target)
    except pa.ArrowInvalid:
        return None


def whole_numbers(digits: pa.Array) -> Integers:
    """Strings of digits as integers, an empty one as zero."""
    return to_numpy(pc.utf8_lpad(digits, 1, "0").cast(pa.int64()), np.int64)


def _from_mask(mask: Mask) -> pa.Array:
    return pa.Array.from_buffers(pa.bool_(), len(mask), [None, pa.py_buffer(np.packbits(mask, bitorder="little"))])
