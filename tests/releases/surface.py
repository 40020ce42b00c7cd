"""What a release offers, and how it reads model files.

To add a release, make a folder here that is named by its commit, with the files that it saved and a program.py and
commands.txt written for it. Then run this file in that folder, with that release installed, to write surface.json.
"""

import dataclasses
import inspect
import json
import shlex
from importlib.metadata import entry_points
from pathlib import Path

from click.testing import CliRunner

import qnet


def command_group():
    (script,) = entry_points(group="console_scripts", name="qnet")
    return inspect.getmodule(script.load()).cli


def names():
    """Public names with their arguments and attributes, and commands with their flags."""
    found = set(qnet.__all__)
    for name in qnet.__all__:
        thing = getattr(qnet, name)
        if inspect.isfunction(thing) or (issubclass(thing, qnet.Law) and thing is not qnet.Law):
            for position, item in enumerate(inspect.signature(thing).parameters.values()):
                found.add(f"{name}({item.name})")
                found |= {f"{name}({item.name} at {position})"} if item.kind == item.POSITIONAL_OR_KEYWORD else set()
        if inspect.isclass(thing) and not issubclass(thing, Exception):
            fields = [item.name for item in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            found |= {f"{name}.{key}" for key in (*dir(thing), *fields) if not key.startswith("_")}
    commands = command_group().commands
    return found | {f"qnet {name} {flag}" for name in commands for item in commands[name].params for flag in item.opts}


def json_keys(command):
    """Every key in a command's JSON, as a path."""

    def paths(value, path):
        if isinstance(value, list):
            return {path}.union(*(paths(item, path) for item in value))
        items = value.items() if isinstance(value, dict) else ()
        return {path}.union(*(paths(item, f"{path}/{key}") for key, item in items))

    done = CliRunner().invoke(command_group(), [*shlex.split(command), "--format", "json"], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return {path for path in paths(json.loads(done.stdout), "") if "/warnings/" not in path}


def contents(path):
    """All that a model file says, with each law as its name and three moments."""

    def plain(value):
        if isinstance(value, qnet.Law):
            return [value.name, *(float(f"{value.moment(order):.10g}") for order in (1, 2, 3))]
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items()}
        if isinstance(value, list):
            return [plain(item) for item in value]
        return float(f"{value:.12g}") if isinstance(value, float) else value

    def of_a_station(value):
        return plain(value) if isinstance(value, qnet.Law | dict) else str(value)

    graph = qnet.load(path)
    stations = {name: {k: of_a_station(value) for k, value in node.items()} for name, node in graph.nodes(data=True)}
    routes = {f"{source} > {target}": plain(share) for source, target, share in graph.edges(data="probability")}
    return {"whole": plain(graph.graph), "stations": stations, "routes": routes}


if __name__ == "__main__":
    surface = {
        "names": sorted(names()),
        "keys": {line: sorted(json_keys(line)) for line in Path("commands.txt").read_text().splitlines()},
        "models": {
            path.name: contents(path) for path in sorted([*Path().glob("*.yaml"), *Path().glob("*.model.json")])
        },
    }
    Path("surface.json").write_text(json.dumps(surface, indent=1) + "\n")
