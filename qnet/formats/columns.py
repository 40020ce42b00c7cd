"""Reading the numbers that a model keeps in a CSV file, because they are too many to read in the model itself."""

from qnet.common.errors import InputError
from qnet.common.fields import Field, parse_text
from qnet.fitting.samples import TraceOptions
from qnet.formats.law_reader import LawReader

_MOST_CELLS = 20_000_000


def read_columns(file: Field, reader: LawReader, only: Field | None = None) -> dict[str, tuple[list[str], list[int]]]:
    """Return the cells of every column of a file, or of `only` one, by name and with their lines."""
    from qnet.fitting.reading.open_table import open_table

    path = reader.folder / file.read(parse_text)
    wanted = only.read(parse_text) if only else None
    try:
        table = open_table(path, TraceOptions(), [wanted])
        positions = table.find(wanted) if wanted else range(len(table.names))
        found: dict[int, list[str]] = {position: [] for position in positions}
        lines: list[int] = []
        for batch in table.batches(list(positions)):
            lines += batch.lines.tolist()
            if len(lines) * len(found) > _MOST_CELLS:
                raise InputError(f"{path} has over {_MOST_CELLS:,} cells, the limit. Keep a part of it.")
            for position, cells in found.items():
                cells += batch.cells[position].to_pylist()
    except InputError as error:
        raise file.error(str(error)) from None
    reader.files.append(path)
    if table.decimal == ",":
        found = {position: [cell.replace(",", ".") for cell in cells] for position, cells in found.items()}
    return {table.names[position] or str(position + 1): (cells, lines) for position, cells in found.items()}
