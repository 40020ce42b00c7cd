"""Models and strategies that many tests share."""

import math

from hypothesis import strategies as st


def h2(mean, cv2):
    """A hyperexponential law with balanced means."""
    p = (1 + math.sqrt((cv2 - 1) / (cv2 + 1))) / 2
    return {"dist": "hyperexponential", "probs": [p, 1 - p], "means": [mean / (2 * p), mean / (2 - 2 * p)]}


def erlang(mean, k):
    return {"dist": "erlang", "k": k, "mean": mean}


def constant(mean):
    return {"dist": "deterministic", "mean": mean}


def single(arrivals, service, **keys):
    """One station, called a. A bare number is a rate for arrivals and a mean for service."""
    return {"arrivals": {"a": arrivals}, "stations": {"a": {"service": service, **keys}}}


def tandem(arrivals, *stations):
    """Stations a, b, c and so on, in series."""
    names = "abcdefghijklmnop"[: len(stations)]
    return {
        "arrivals": {"a": arrivals},
        "stations": dict(zip(names, stations, strict=True)),
        "routing": {name: {after: 1} for name, after in zip(names, names[1:], strict=False)},
    }


@st.composite
def open_models(draw, shapes=(0.25, 1, 4)):
    """Small stable networks with feedback, whose laws are gamma with the given cv²."""
    names = "abcd"[: draw(st.integers(1, 4))]
    share = st.sampled_from([0, 0.05, 0.1, 0.2])

    def law(mean):
        return {"dist": "gamma", "mean": mean, "cv2": draw(st.sampled_from(shapes))}

    return {
        "arrivals": {"a": law(1.0)},
        "stations": {
            n: {"service": law(draw(st.floats(0.05, 0.4))), "servers": draw(st.integers(1, 3))} for n in names
        },
        "routing": {source: {target: draw(share) for target in names} for source in names},
    }


def in_other_unit(model, factor):
    """The same model with every mean multiplied by `factor`."""
    if not isinstance(model, dict):
        return model
    return {key: value * factor if key == "mean" else in_other_unit(value, factor) for key, value in model.items()}


def codes(result):
    """The codes of a result's warnings, in order."""
    return [notice.code for notice in result.warnings]
