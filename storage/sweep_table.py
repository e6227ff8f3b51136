"""`sweep.csv`: one row for each run of a sweep."""

import csv
import io
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

from glitchsim.parameters import InputError

from .atomic import write_file
from .hdf5 import DamagedError

if TYPE_CHECKING:
    import xarray

# The varied parameters come before these columns, and the summary's numbers after them.
_FIXED = ["type", "status", "error", "folder"]
_TEXT = {*_FIXED, "warnings", "wall_torque", "geometry", "B_profile"}


def _cell(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return json.dumps(value)
    if isinstance(value, str):
        text = " ".join(value.split())
        return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text  # Not a formula
    return value


def write_sweep(folder: Path, varied: list[str], rows: list[dict[str, Any]]) -> Path:
    """Write the table. Rows may lack columns, as a failed run's does."""
    columns = list(dict.fromkeys([*varied, *_FIXED, *(key for row in rows for key in row)]))
    text = io.StringIO()
    writer = csv.DictWriter(text, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        row = row | {key: "off" for key in varied if row[key] is None}
        writer.writerow({key: _cell(value) for key, value in row.items()})
    return write_file(folder / "sweep.csv", text.getvalue())


def read_rows(folder: Path) -> tuple[list[str], list[dict[str, str]]]:
    """The varied parameters, and the rows as text."""
    path = folder / "sweep.csv"
    try:
        text = path.read_text("utf-8-sig")
        header, *rows = csv.reader(io.StringIO(text))
        count = header.index(_FIXED[0])
        if not (count and rows and text.endswith("\n")) or header[count : count + 4] != _FIXED:
            raise ValueError
        return header[:count], [dict(zip(header, row, strict=True)) for row in rows]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Give a sweep's folder.") from None
    except (ValueError, csv.Error):
        raise DamagedError(path, "is truncated, or is not the table of a sweep") from None


def read_sweep(folder: str | Path) -> "xarray.Dataset":
    """Read a sweep's table, with one dimension for each varied parameter.

    Numbers that a run does not have, as when it failed, are nan.
    """
    import pandas as pd

    folder = Path(folder)
    folder = folder.parent if folder.name == "sweep.csv" else folder
    varied, rows = read_rows(folder)
    table = pd.DataFrame(rows, dtype=object)
    numbers = {"": "nan", "True": "1", "False": "0"}
    try:
        for key in set(table) - _TEXT:
            if "off" not in set(table[key]):
                table[key] = [float(numbers.get(cell, cell)) for cell in table[key]]
        dataset = table.set_index(varied).to_xarray().sortby(varied)
    except ValueError:
        raise DamagedError(folder / "sweep.csv", "has been changed since it was written") from None
    shared = [key for key in ("type", "wall_torque") if key not in varied]
    return dataset.drop_vars(shared).assign_attrs({key: rows[0][key] for key in shared})
