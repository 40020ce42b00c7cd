"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from qnet.common.errors import InputError

FilePath = str | os.PathLike[str]


def check_output(path: FilePath, inputs: Iterable[FilePath] = ()) -> None:
    """Refuse a path that cannot take a new file, or that is one of the `inputs`."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"{target}: the folder {target.parent} does not exist. Make it, or choose another path.")
    if not target.exists():
        return
    if not target.is_file():
        raise InputError(f"{target}: this is not an ordinary file. Give the name of a file to write.")
    if any(Path(source).exists() and target.samefile(source) for source in inputs):
        raise InputError(f"{target}: this file is an input, and writing would destroy it. Choose another name.")


@contextmanager
def write_errors_reported(path: FilePath) -> Iterator[None]:
    """Turn a failure of the file system within the block into an error that names the file being written."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror or error}). Choose another path.") from error


@contextmanager
def whole_file(path: FilePath, inputs: Iterable[FilePath] = ()) -> Iterator[Path]:
    """Yield a scratch path, which replaces `path` only if the block ends without an error."""
    with write_errors_reported(path):
        check_output(path, inputs)
        target = Path(path).resolve()
        scratch = target.with_name(f".qnet-{secrets.token_hex(4)}{target.suffix}")
        try:
            yield scratch
            if target.exists():
                scratch.chmod(target.stat().st_mode)
            scratch.replace(target)
        finally:
            scratch.unlink(missing_ok=True)
