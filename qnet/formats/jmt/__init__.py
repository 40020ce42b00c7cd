"""Reading the model files of Java Modelling Tools as documents shaped like ours. Their stored results are not read."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from qnet.common.errors import InputError
from qnet.formats.document import read_bytes
from qnet.formats.jmt.jmva import jmva_document
from qnet.formats.jmt.jsim import jsim_document

SUFFIXES = (".jmva", ".jsimg", ".jsimw", ".jsim")


def read_jmt(path: Path) -> dict[str, Any]:
    """Return a JMVA or JSIM file as a mapping shaped like the model file. Times are in seconds, as JMT shows them."""
    data = read_bytes(path)
    if re.search(rb"<!DOCTYPE|<!ENTITY", data.replace(b"\0", b"")):
        raise InputError(f"{path}: the XML has a DOCTYPE, whose entities are never expanded. Remove it.")
    try:
        root = ElementTree.fromstring(data.lstrip(b" \t\r\n"))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(f"{path}: this is not valid XML ({error}). Save it again from JMT.") from None
    simulation = root if root.tag == "sim" else root.find("sim")
    parameters = root.find("parameters")
    try:
        if simulation is not None:
            return jsim_document(simulation)
        if parameters is not None:
            return jmva_document(parameters)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (KeyError, ValueError, ArithmeticError, IndexError) as error:
        raise InputError(
            f"{path}: a part of the model is missing or damaged ({error}). Save it again from JMT."
        ) from None
    raise InputError(f"{path}: this holds neither a JMVA nor a JSIM model. Save it again from JMT.")
