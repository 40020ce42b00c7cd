"""Report a failure to write to standard output, such as a full disk, as one error line."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TextIO, cast

from qnet.cli.output import tell


class _OutputError(Exception):
    """Standard output cannot be written. The message is the system's reason."""


class _WatchedOutput:
    """A stand-in for standard output, whose failures can be told from those of any other file.

    A closed pipe is left as it is: its reader has all that it wants, and click ends the command quietly.
    """

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        return self._watched(self._stream.write, text)

    def flush(self) -> None:
        self._watched(self._stream.flush)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    @staticmethod
    def _watched(method: Any, *arguments: str) -> Any:
        try:
            return method(*arguments)
        except BrokenPipeError:
            raise
        except OSError as error:
            raise _OutputError(error.strerror or str(error)) from error


@contextmanager
def reporting_failed_output() -> Iterator[None]:
    """Run a command. If it cannot write to standard output, print one error line and exit with status 2."""
    stream = sys.stdout
    if stream is not None:  # it is None if the process was started without one
        sys.stdout = cast(TextIO, _WatchedOutput(stream))
    try:
        yield
    except _OutputError as error:
        _discard(stream)
        try:
            tell(
                f"error: standard output cannot be written ({error}), so the output is incomplete. "
                "Free some space, or send it elsewhere."
            )
        except OSError:  # standard error is on the same disk
            _discard(sys.stderr)
        sys.exit(2)


def _discard(stream: TextIO) -> None:
    """Point the stream at the null device. Python would otherwise try its buffer again on exit, and complain."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
