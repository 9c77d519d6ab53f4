"""A table of rows, and the forms that it exports to."""

import csv
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..._support.values import shown
from .exports import csv_cell, matlab_names
from .outputs import write_output

if TYPE_CHECKING:
    import pandas


class Rows:
    """Base class of the tables. ``table["ber"]`` gives a column as an array, and iterating gives each row as a dict."""

    columns: list[str]
    rows: list[dict[str, Any]]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, column: str) -> np.ndarray:
        if column not in self.columns:
            raise KeyError(f"There is no column {column!r}; there are {', '.join(self.columns)}.")
        values = [row[column] for row in self.rows]
        is_numeric = all(isinstance(value, int | float) for value in values)
        return np.array(values if is_numeric else [shown(value) for value in values])

    def to_pandas(self) -> "pandas.DataFrame":
        """Return the table as a pandas data frame."""
        import pandas

        return pandas.DataFrame(self.rows, columns=self.columns)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a CSV file, in the format of a run's own CSV files."""
        writer = csv.writer(text := io.StringIO(), lineterminator="\n")
        writer.writerows([self.columns, *([csv_cell(row[column]) for column in self.columns] for row in self.rows)])
        write_output(Path(path).expanduser(), text.getvalue().encode())

    def to_mat(self, path: str | os.PathLike[str]) -> None:
        """Write the table to a MATLAB file, with one column vector for each column. Text goes in cell arrays.

        The column ``case`` is named ``case_label``, and the dot in a plugin's key becomes ``_``.
        """
        from scipy.io import savemat

        arrays = dict(zip(matlab_names(self.columns), map(self.__getitem__, self.columns), strict=True))
        variables = {name: array.astype(object if array.dtype.kind == "U" else float) for name, array in arrays.items()}
        savemat(content := io.BytesIO(), variables, oned_as="column")
        write_output(Path(path).expanduser(), content.getvalue())
