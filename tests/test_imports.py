"""Imports run one way, cli -> qnet -> fitting, and the public surface changes only on purpose."""

import ast
from pathlib import Path

import pytest

import qnet

ROOT = Path(__file__).parents[1]


def imported_packages(package):
    for path in (ROOT / package).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((alias.name.partition(".")[0], path) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield (node.module or "").partition(".")[0], path


@pytest.mark.parametrize(
    ("package", "below", "forbidden"),
    [
        ("fitting", "numpy", {"qnet", "cli", "click"}),
        ("qnet", "fitting", {"cli", "click"}),
        ("cli", "qnet", {"scipy", "numba"}),
    ],
)
def test_imports_run_one_way(package, below, forbidden):
    found = list(imported_packages(package))
    assert below in dict(found)
    assert [(name, path) for name, path in found if name in forbidden] == []


def test_every_public_name_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in qnet.__all__ if f"`{name}`" not in manual and f"qnet.{name}" not in manual] == []
