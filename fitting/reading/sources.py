"""A file, perhaps compressed and in any encoding, as blocks of UTF-8 text."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from fitting.errors import InputError, listing
from fitting.files import FilePath
from fitting.reading.encoding import STRAY_BYTES, check_encoding, detect_encoding

BLOCK_BYTES = 1 << 22
LONGEST_LINE = 1 << 22
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}
_OTHER_FORMATS = {b"PAR1": "a Parquet file", b"\xd0\xcf\x11\xe0": "a workbook", b"%PDF-": "a PDF file"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class Source:
    """A file that can be read from its start any number of times."""

    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path = Path(path)
        self.place = str(path)
        self.guessed_encoding: str | None = None  # set once a legacy code page has been assumed
        self._encoding = check_encoding(encoding, self.place) if encoding else None
        self._piped: bytes | None = None

    def blocks(self) -> Generator[bytes, None, None]:
        """The text in blocks of whole lines, each ended by LF or CR LF. A quoted cell stays in one block."""
        rest = b""
        for block in self._utf8_blocks():
            text = rest + block
            if b"\r" in text:
                text = _mend_line_ends(text)
            cut = _last_record_end(text)
            rest = text[cut:]
            if len(rest) > LONGEST_LINE:
                raise InputError(f"{self.place}: a line is longer than 4 MiB. Give a table with one row a line.")
            if cut:
                yield text[:cut]
        if last := rest.rstrip(b"\r\n\x1a"):
            yield last + b"\n"

    def _utf8_blocks(self) -> Iterator[bytes]:
        decoder, encoding = None, self._encoding
        for block in self._raw_blocks():
            if decoder is None:
                self._refuse_other_formats(block)
                encoding = encoding or self._detect(block)
                decoder = codecs.getincrementaldecoder(encoding)()
            if not (encoding == "utf-8" and block.isascii() and not decoder.getstate()[0]):
                try:
                    text = decoder.decode(block, final=len(block) < BLOCK_BYTES)
                except UnicodeError:
                    if self._encoding or encoding != "utf-8":
                        raise InputError(
                            f"{self.place}: this is not {encoding} text throughout. Name its encoding with --encoding "
                            "(`encoding` in a trace law), or save it as UTF-8."
                        ) from None
                    # The first accent of a legacy file can come long after its start.
                    encoding = self._detect(block)
                    decoder = codecs.getincrementaldecoder(encoding)(STRAY_BYTES)
                    text = decoder.decode(block)
                block = text.replace("\ufeff", "").encode(errors="replace")
            if b"\0" in block:
                raise InputError(f"{self.place}: this is not a text file, or it is damaged. Export it again as CSV.")
            yield block

    def _detect(self, block: bytes) -> str:
        encoding = detect_encoding(block)
        if not encoding.startswith("utf"):
            self.guessed_encoding = encoding
        return encoding

    def _refuse_other_formats(self, start: bytes) -> None:
        for mark, name in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{self.place}: this is {name}, not delimited text. Export it as CSV.")

    def _raw_blocks(self) -> Iterator[bytes]:
        try:
            with ExitStack() as stack:
                stream = self._open(stack)
                while block := stream.read(BLOCK_BYTES):
                    yield block
        except FileNotFoundError:
            raise InputError(f"{self.place}: there is no such file. Check its name and folder.") from None
        except IsADirectoryError:
            raise InputError(f"{self.place}: this is a folder. Give a file in it.") from None
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.place}: cannot be read ({cause}). Check that it is whole and that you may read it."
            ) from error

    def _open(self, stack: ExitStack) -> IO[bytes]:
        if self._piped is None and self.path.is_fifo():
            self._piped = self.path.read_bytes()
        stream: IO[bytes] = self.path.open("rb") if self._piped is None else io.BytesIO(self._piped)
        stack.enter_context(stream)
        start = stream.read(8)
        stream.seek(0)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            return stack.enter_context(archive.open(self._only_member(archive)))
        for mark, decompress in _DECOMPRESSORS.items():
            if start.startswith(mark):
                return stack.enter_context(decompress(stream))
        return stream

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        names = archive.namelist()
        if "[Content_Types].xml" in names or "content.xml" in names:
            raise InputError(f"{self.place}: this is a workbook, not delimited text. Export it as CSV.")
        files = [name for name in names if not name.endswith("/") and not Path(name).name.startswith(".")]
        if len(files) != 1:
            raise InputError(
                f"{self.place}: the archive holds {len(files)} files ({listing(files)}). Unpack it and give one."
            )
        return files[0]


def _mend_line_ends(text: bytes) -> bytes:
    """Turn CR and CR CR LF into LF. Returns at the very end wait for the next block."""
    body = text.rstrip(b"\r")
    if body.count(b"\r") == body.count(b"\r\n"):
        return text
    return body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + text[len(body) :]


def _last_record_end(text: bytes) -> int:
    """The offset after the last line end that is outside quotes, or simply the last if the quotes do not pair."""
    end = cut = text.rfind(b"\n") + 1
    if b'"' not in text:
        return end
    quotes = text.count(b'"', 0, cut)
    while quotes % 2 and end - cut < LONGEST_LINE // 32:
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        quotes -= text.count(b'"', earlier, cut)
        cut = earlier
    return cut if cut and quotes % 2 == 0 else end
