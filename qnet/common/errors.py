"""Define qnet's exceptions and warnings, and the helpers that word their messages."""

import difflib
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

_KEYWORD = re.compile(r"`([a-z][a-z0-9_]*)(?:='([^`]*)'|=([\d.]+))?`(?: \(in qnet\.\w+\))?")


class QnetError(Exception):
    """The base of every error that qnet raises on purpose."""


class InputError(QnetError, ValueError):
    """A file, model or option is wrong. The message gives the place, the cause and the remedy."""


class UnsupportedError(QnetError):
    """The input is valid, but the chosen method cannot solve it."""


class TargetError(QnetError):
    """No staffing or load can meet a target. The message says why."""


class ConvergenceError(QnetError):
    """A numerical method did not reach its tolerance."""


@dataclass(frozen=True)
class Notice:
    """One entry of a result's `warnings`: a stable code, and plain words that say what to do."""

    code: str
    message: str


def quote(value: object, limit: int = 60) -> str:
    """Return a user's value as it appears in a message: quoted, on one line, and at most `limit` characters long."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(names: Iterable[object], limit: int = 12) -> str:
    """Join names with commas. Past `limit` names, the rest are only counted."""
    shown = [str(name)[:60] for name in names]
    more = f" and {len(shown) - limit:,} more" if len(shown) > limit else ""
    return ", ".join(shown[:limit]) + more


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that names the choice nearest to `word`, or that lists the choices if none is near."""
    known = list(choices)
    by_lower_case = {choice.lower(): choice for choice in known[:5000]}
    nearest = difflib.get_close_matches(str(word)[:100].lower(), by_lower_case, n=1)
    return f"Did you mean {quote(by_lower_case[nearest[0]])}?" if nearest else f"Choose from: {listing(known, 20)}."


def in_function(message: str, function: str) -> str:
    """Return a message in which each keyword that it offers as a remedy says which function of qnet takes it.

    `changes` is left as it is, since every function that takes a model has it.
    """
    return re.sub(r"`(?!changes\b)\w+(=[^`]*)?`(?! \(in qnet\.)", rf"\g<0> (in qnet.{function})", message)


def reworded(message: str, spell: Callable[[str, str], str | None]) -> str:
    """Return the message with each remedy, written as `unit` or `unit='ms'`, put in the caller's own terms.

    `spell` gets the keyword and its value, which may be empty, and returns None to leave it as it is.
    """
    return _KEYWORD.sub(lambda found: spell(found[1], found[2] or found[3] or "") or found[0], message)
