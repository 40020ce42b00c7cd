"""Declare the tools whose files need no flags.

To add one, write a module here with a `TOOLS` list; see `Tool` in `conventions/declaration.py`.
"""

import importlib
import pkgutil

from qnet.fitting.reading.conventions.declaration import Tool

KNOWN: list[Tool] = [
    tool
    for found in pkgutil.iter_modules(__path__)
    for tool in importlib.import_module(f"{__name__}.{found.name}").TOOLS
]
