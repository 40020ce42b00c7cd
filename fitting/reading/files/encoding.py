"""Detect a file's encoding, and decode its bytes."""

import codecs
import re

from qnet.common.errors import InputError, quote

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = "cp1252"
_FOREIGN_WORD = re.compile(rb"[\x80-\xff]{3}")
_SAMPLE_BYTES = 65536

# An error handler for UTF-8 into which an older program has written the odd byte of its own code page.
STRAY_BYTES = "qnet-stray-bytes"
codecs.register_error(
    STRAY_BYTES,
    lambda error: (error.object[error.start : error.end].decode(_WESTERN, "replace"), error.end),  # type: ignore
)


def detect_encoding(data: bytes) -> str:
    """Return the likeliest encoding of a file that begins with `data`. A legacy code page is only ever a guess."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:_SAMPLE_BYTES]
    # In UTF-16 without a mark, every other byte of ASCII text is zero.
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 20:
        return "utf-16-be" if even > odd else "utf-16-le"
    if _decodes(data, "utf-8") or _is_mostly_utf8(data):
        return "utf-8"
    # Western text has an accent here and there, too few for statistics; other scripts have whole words of them.
    if _decodes(data, _WESTERN) and not _FOREIGN_WORD.search(data):
        return _WESTERN
    from charset_normalizer import from_bytes

    telling = b"\n".join(line for line in data.splitlines() if not line.isascii())
    best = from_bytes(telling[:_SAMPLE_BYTES], cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return best.encoding if best and _decodes(data, best.encoding) else "latin-1"


def check_encoding(encoding: str, place: str) -> str:
    """Return Python's own name for an encoding that the user gave. Raises InputError if there is none."""
    try:
        "a".encode(encoding)
        if (name := codecs.lookup(encoding).name) in ("unicode-escape", "raw-unicode-escape", "idna", "punycode"):
            raise LookupError("Python has this codec, but no file is saved in it")
        return name
    except (LookupError, TypeError, ValueError):
        raise InputError(f"{place}: {quote(encoding)} is not an encoding. Use one such as utf-8 or cp1252.") from None


def decode(data: bytes, place: str, encoding: str | None = None) -> str:
    """Return the text of a whole file, without its byte-order mark. `place` names the file in messages."""
    name = check_encoding(encoding, place) if encoding else detect_encoding(data)
    try:
        text = data.decode(name, STRAY_BYTES if name == "utf-8" and not encoding else "strict")
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(name, "replace").count("\n") + 1
        raise InputError(f"{place}, line {line}: this is not {name} text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{place}: this is not a text file. Save it as UTF-8 text.")
    return text.lstrip("\ufeff")


def _is_mostly_utf8(data: bytes) -> bool:
    """Return whether at least three quarters of the characters beyond ASCII are valid UTF-8."""
    text = data.decode("utf-8", "replace")
    beyond_ascii = len(text) - len(text.encode("ascii", "ignore"))
    return 4 * text.count("\ufffd") <= beyond_ascii


def _decodes(data: bytes, encoding: str) -> bool:
    """Return whether the data are valid in this encoding, allowing for a last character that is cut in two."""
    try:
        codecs.getincrementaldecoder(encoding)().decode(data, final=len(data) < _SAMPLE_BYTES)
    except UnicodeDecodeError:
        return False
    return True
