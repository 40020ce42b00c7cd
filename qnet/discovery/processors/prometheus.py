"""Reading Prometheus's series, from the JSON of its HTTP API or from scrapes in its text format."""

import json
import re
from collections import defaultdict

import numpy as np

from qnet.common.errors import InputError, quote
from qnet.discovery.processors.series import Series

_LABEL = re.compile(r'([a-zA-Z_][\w.]*)\s*=\s*"((?:[^"\\]|\\.)*)"')
_SAMPLE = re.compile(r"([a-zA-Z_:][\w:]*)(\{.*\})?\s+([-+]?(?:[\d.]+(?:[eE][-+]?\d+)?|NaN|Inf))(?:\s+([\d.]+))?")
_SCRAPE_TIME = re.compile(r"(?:#\s*(?:\w+[:=]?\s*)?)?(\d{10}(?:\.\d+)?)")  # as `date +%s` writes it
_LEAST_MILLISECONDS = 1e11  # Prometheus stamps a sample in milliseconds, and OpenMetrics in seconds


def is_api_answer(head: str) -> bool:
    """Return whether a file begins as an answer of the HTTP API does."""
    return head.lstrip().startswith(("{", "[")) and bool(
        re.search(r'"(?:resultType|errorType)"|"metric"\s*:\s*\{', head)
    )


def is_exposition(head: str) -> bool:
    """Return whether a file begins as a scrape does."""
    lines = [line.strip() for line in head.splitlines()]
    return any(
        line.startswith(("# TYPE ", "# HELP ")) or (_SAMPLE.fullmatch(line) and "_" in line) for line in lines[:3]
    )


def split_labels(text: str) -> tuple[str, dict[str, str]]:
    """Return the name and the labels of text such as `up{job="web"}`. Any other text is all name."""
    labels = dict(_LABEL.findall(text))
    if not labels:
        return text, {}
    name = labels.pop("__name__", re.sub(r"\{.*\}", " ", text).strip())
    return name, {key: value for key, value in labels.items() if value}


def read_api_answer(place: str, text: str) -> list[Series]:
    """Return the series in an answer to `query_range` or `query`, or in only its list of results."""
    try:
        answer = json.loads(text)
        if isinstance(answer, dict) and "error" in answer:
            raise InputError(f"{place}: Prometheus answered with the error {quote(answer['error'])}. Fix the query.")
        results = answer.get("data", answer)["result"] if isinstance(answer, dict) else answer
        found = []
        for result in results:
            labels = {str(key): str(value) for key, value in result["metric"].items() if value}
            times, values = np.array(result.get("values") or [result["value"]], float).T
            found.append(Series(place, labels.pop("__name__", ""), labels, times, values, "utc"))
    except InputError:
        raise
    except json.JSONDecodeError as error:
        raise InputError(
            f"{place}, line {error.lineno}: this is not valid JSON ({error.msg}). Check that the file is whole."
        ) from None
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{place}: data.result is not a list of series, each with 'metric' and 'values'. Save the whole answer of "
            "/api/v1/query_range."
        ) from None
    if not found:
        raise InputError(f"{place}: data.result is empty, so the query matched nothing. Check its labels and times.")
    return found


def read_exposition(place: str, lines: list[str]) -> list[Series]:
    """Return the series of processor time in one or more scrapes.

    A sample with no time of its own takes that of a line before its scrape, or else node_exporter's clock.
    """
    samples: dict[str, list[tuple[float | None, float, int]]] = defaultdict(list)
    node_times = []
    scrape_time = None
    for number, line in enumerate(map(str.strip, lines), 1):
        if found := _SCRAPE_TIME.fullmatch(line):
            scrape_time = float(found[1])
        elif line.startswith("node_time_seconds") and (found := _SAMPLE.fullmatch(line)):
            node_times.append(float(found[3]))
        elif "cpu" in line.partition("{")[0] and not line.startswith("#"):
            try:
                name, value, time = _parsed(line)
            except ValueError:
                raise InputError(f"{place}, line {number}: {quote(line)} is not a sample. Fix or remove it.") from None
            samples[name].append((time or scrape_time, value, number))
    series = []
    for text, own in samples.items():
        times, values, numbers = np.array(own, float).T
        if np.isnan(times).all() and len(times) == len(node_times):
            times = np.array(node_times)
        if np.isnan(times).any():
            raise InputError(
                f"{place}, line {numbers[np.isnan(times).argmax()]:.0f}: this sample has no time. Write the output of "
                "'date +%s' on a line before each scrape, or save the answer of /api/v1/query_range."
            )
        series.append(Series(place, *split_labels(text), times, values, "utc"))
    return series


def _parsed(line: str) -> tuple[str, float, float | None]:
    """Return a sample's name with its labels, its value, and its time in seconds if it has one. Raises ValueError."""
    found = _SAMPLE.fullmatch(line.partition(" # ")[0])  # what follows is an exemplar
    if not found:
        raise ValueError(line)
    time = float(found[4]) if found[4] else None
    if time and time > _LEAST_MILLISECONDS:
        time /= 1000
    return found[1] + (found[2] or ""), float(found[3]), time
