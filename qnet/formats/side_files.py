"""The CSV files that a saved model keeps beside it: samples, long profiles, rosters and tables of variation.

No existing file is ever overwritten or deleted. Even one that the model being replaced names may be a user's own, or be
named by a copy of that model in any folder. So new contents always get a new name, and the old model stays whole until
the new one takes its place.
"""

import csv
import io
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from qnet.formats.document import LARGEST_FILE


class SideFiles:
    """The side files of one model that is about to be written to `target`."""

    def __init__(self, target: Path) -> None:
        self._folder = target.parent
        # p.yaml and p.json get different names, so that neither can supply a file that the other has lost.
        self._stem = target.stem if target.suffix == ".yaml" else target.name
        self._old_model = _contents(target, LARGEST_FILE)
        self._new: dict[Path, bytes] = {}
        self._taken: set[Path] = set()

    def add(self, columns: Mapping[str, Sequence[float]]) -> str:
        """Choose a file for these columns, and return its name. Nothing is written yet.

        If the model being replaced already names a file with exactly these contents, that file is kept.
        """
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([columns, *zip(*columns.values(), strict=True)])
        contents = text.getvalue().encode("utf-8")
        paths = (self._folder / f"{self._stem}.trace{number}.csv" for number in count(1))
        path = next(path for path in paths if path not in self._taken and self._can_hold(path, contents))
        self._taken.add(path)
        if not os.path.lexists(path):
            self._new[path] = contents
        return path.name

    def _can_hold(self, path: Path, contents: bytes) -> bool:
        """Return whether the name is free, or is that of the old model's own copy of these contents."""
        if not os.path.lexists(path):
            return True
        return os.fsencode(path.name) in self._old_model and _contents(path, len(contents) + 1) == contents

    @contextmanager
    def written(self) -> Iterator[None]:
        """Write the new files, and remove them again if that fails or the block ends with an error."""
        created = []
        try:
            for path, contents in self._new.items():
                with path.open("xb") as file:
                    created.append(path)
                    file.write(contents)
            yield
        except BaseException:
            for path in created:
                path.unlink(missing_ok=True)
            raise


def _contents(path: Path, most: int) -> bytes:
    """Return up to `most` bytes of an ordinary file, or none if it cannot be read."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(most)
    return b""
