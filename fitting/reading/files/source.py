"""Read a file, perhaps compressed and in any encoding, as blocks of UTF-8 text."""

import bz2
import codecs
import gzip
import lzma
import os
import shutil
import sys
import tempfile
import weakref
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import IO, Any

from qnet.common.errors import InputError, listing
from qnet.common.files import FilePath
from qnet.fitting.reading.files.encoding import STRAY_BYTES, check_encoding, detect_encoding

STANDARD_INPUT = "-"
BLOCK_BYTES = 1 << 22
_HEAD_BYTES = 1 << 16
_USUAL_LINE = 1 << 12  # bytes; how far back from a block's end a line end is looked for first
LONGEST_LINE = 1 << 22
_DECOMPRESSORS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_DECOMPRESSORS |= {b"BZh%d%s" % (level, block): bz2.open for level in range(1, 10) for block in (b"1AY&", b"\x17rE8")}
_OTHER_FORMATS = {b"\xd0\xcf\x11\xe0": "an xls or locked workbook", b"%PDF-": "a PDF file"}
_DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


class Source:
    """A file that can be read from its start any number of times."""

    def __init__(self, path: FilePath, encoding: str | None = None) -> None:
        self.path = Path(path)
        self.place = "standard input" if path == STANDARD_INPUT else str(path)
        self.share_read = 0.0  # of the file's bytes, in the latest pass
        self.guessed_encoding: str | None = None  # set once a legacy code page has been assumed
        self._encoding = check_encoding(encoding, self.place) if encoding else None
        self._is_standard_input = path == STANDARD_INPUT
        self._copy: Path | None = None

    def signature(self) -> bytes:
        """Return the file's first four bytes, after any decompression."""
        with self.opened() as (stream, _):
            return stream.read(4)

    def head(self) -> str:
        """Return the first 64 KiB of the text."""
        with closing(self.utf8_blocks()) as blocks:
            return next(blocks, b"")[:_HEAD_BYTES].decode(errors="ignore")

    def blocks(self) -> Generator[bytes, None, None]:
        """Yield the text in blocks of whole lines, each ended by LF or CR LF. A quoted cell stays in one block."""
        rest = b""
        for block in self.utf8_blocks():
            # With the unfinished line set aside first, most blocks are copied only once.
            end = block.rfind(b"\n", -_USUAL_LINE) + 1 or len(block)
            text = _fix_line_ends(b"".join((rest, memoryview(block)[:end])))
            cut = _last_record_end(text)
            rest = text[cut:] + block[end:]
            if len(rest) > LONGEST_LINE:
                raise InputError(f"{self.place}: a line is longer than 4 MiB. Give a table with one row a line.")
            if cut:
                yield text[:cut]
        if last := _fix_line_ends(rest).rstrip(b"\r\n\x1a"):
            yield last + b"\n"

    def utf8_blocks(self) -> Generator[bytes, None, None]:
        """Yield the text as UTF-8, in blocks of whole characters."""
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
                            f"{self.place}: this is not {encoding} text throughout. Name its encoding with "
                            "`encoding`, or save it as UTF-8."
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
        """Return the block's likeliest encoding, and remember it if it is only a guess."""
        encoding = detect_encoding(block)
        if not encoding.startswith("utf"):
            self.guessed_encoding = encoding
        return encoding

    def _refuse_other_formats(self, start: bytes) -> None:
        for mark, name in _OTHER_FORMATS.items():
            if start.startswith(mark):
                raise InputError(f"{self.place}: this is {name}, which qnet cannot read. Export it as CSV.")

    def _raw_blocks(self) -> Iterator[bytes]:
        """Yield the decompressed bytes in blocks, and keep `share_read` up to date."""
        with self.opened() as (stream, file):
            size = max(os.fstat(file.fileno()).st_size, 1)
            while block := stream.read(BLOCK_BYTES):
                self.share_read = min(file.tell() / size, 1.0)
                yield block

    def replace_with(self, content: IO[bytes], encoding: str | None = None) -> None:
        """Read this content from now on, in place of the file. It is kept in a scratch file while the source lives."""
        handle, name = tempfile.mkstemp(prefix="qnet-")
        self._copy = Path(name)
        self._encoding = encoding or self._encoding
        weakref.finalize(self, self._copy.unlink, missing_ok=True)
        with os.fdopen(handle, "wb") as copy:
            shutil.copyfileobj(content, copy)

    @contextmanager
    def opened(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Open the file, and yield a stream of its decompressed bytes and the file itself.

        A workbook is left packed.
        """
        try:
            with ExitStack() as stack:
                file = stack.enter_context(self._seekable_path().open("rb"))
                yield _past_padding(self._unpacked(file, stack)), file
        except FileNotFoundError:
            raise InputError(f"{self.place}: there is no such file. Check its name and folder.") from None
        except IsADirectoryError:
            raise InputError(f"{self.place}: this is a folder. Give a file in it.") from None
        except _DAMAGE as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(
                f"{self.place}: cannot be read ({cause}). Check that it is whole and that you may read it."
            ) from error

    def _seekable_path(self) -> Path:
        """Return a path that can be read many times. A pipe can be read only once, so it is copied first."""
        if self._copy is None and self._is_standard_input:
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError(f"{self.place}: nothing is piped in. Pipe a trace in, or name a file.")
            self.replace_with(sys.stdin.buffer)
        elif self._copy is None and self.path.is_fifo():
            with self.path.open("rb") as pipe:
                self.replace_with(pipe)
        return self._copy or self.path

    def _unpacked(self, stream: IO[bytes], stack: ExitStack) -> IO[bytes]:
        """Return the decompressed stream, if the first bytes show zip, gzip, bzip2 or xz, and otherwise the stream
        itself.
        """
        start = stream.read(8)
        stream.seek(0)
        if start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            archive = stack.enter_context(zipfile.ZipFile(stream))
            if "[Content_Types].xml" in archive.namelist():
                stream.seek(0)
                return stream
            return stack.enter_context(archive.open(self._only_member(archive)))
        for mark, decompress in _DECOMPRESSORS.items():
            if start.startswith(mark):
                return stack.enter_context(decompress(stream))
        return stream

    def _only_member(self, archive: zipfile.ZipFile) -> str:
        """Return the name of the one file in a zip archive, ignoring hidden ones.

        Raises InputError if there is not one.
        """
        names = archive.namelist()
        if "content.xml" in names:
            raise InputError(f"{self.place}: this is an OpenDocument workbook. Save it as xlsx or CSV.")
        files = [name for name in names if not name.endswith("/") and not Path(name).name.startswith(".")]
        if len(files) != 1:
            raise InputError(
                f"{self.place}: the archive holds {len(files)} files ({listing(files)}). Unpack it and give one."
            )
        return files[0]


def _past_padding(stream: IO[bytes]) -> IO[bytes]:
    """Move the stream past any leading NULs, and return it.

    A log that was emptied while its writer had it open starts with many. UTF-32 starts with three at most, which stay.
    """
    skipped, size = 0, 4
    while (block := stream.read(size)) and not block.strip(b"\0"):
        skipped += len(block)
        size = _HEAD_BYTES
    if skipped:
        skipped += len(block) - len(block.lstrip(b"\0"))
    stream.seek(skipped)
    return stream


def _fix_line_ends(text: bytes) -> bytes:
    """Turn CR and CR CR LF into LF. A CR at the very end is left, since its LF may be in the next block."""
    body = text.rstrip(b"\r")
    if b"\r" not in body or body.count(b"\r") == body.count(b"\r\n"):
        return text
    return body.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n") + text[len(body) :]


def _last_record_end(text: bytes) -> int:
    """Return the offset after the last line end that is outside quotes, or after the very last if they do not pair."""
    end = cut = text.rfind(b"\n") + 1
    if b'"' not in text:
        return end
    quotes = text.count(b'"', 0, cut)
    while quotes % 2 and end - cut < LONGEST_LINE // 32:
        earlier = text.rfind(b"\n", 0, cut - 1) + 1
        quotes -= text.count(b'"', earlier, cut)
        cut = earlier
    return cut if cut and quotes % 2 == 0 else end
