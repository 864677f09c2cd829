"""Tells LabChart's export from any other `.mat` file."""

from pathlib import Path

import numpy as np

from beatfold.errors import LimitError
from beatfold.formats.container import FILE_LIMITS
from beatfold.formats.contents import Contents
from beatfold.formats.matlab import labchart
from beatfold.formats.matlab.container import read_variables
from beatfold.formats.matlab.variables import find_signals
from beatfold.formats.options import ReadOptions


# A variable may hold any number at all. What overflows is refused by the checks on rates and times.
@np.errstate(all="ignore")
def open_file(path: Path, options: ReadOptions) -> Contents:
    if (size := path.stat().st_size) > FILE_LIMITS.sample_bytes:
        raise LimitError(f"it has {size} bytes; the limit for a MATLAB file is {FILE_LIMITS.sample_bytes}")

    variables = read_variables(path.read_bytes(), FILE_LIMITS.sample_bytes)
    if labchart.is_export(variables):
        return labchart.read_export(variables)
    return find_signals(labchart.simple_export(variables) or variables, options, stem=path.stem)
