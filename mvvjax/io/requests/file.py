"""A requests file, in either of its forms."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from mvvjax.io.requests.long_form import long_requests
from mvvjax.io.requests.table import read_table
from mvvjax.io.requests.wide_form import wide_requests
from mvvjax.io.traces.log_source import read_log
from mvvjax.model.errors import InputError


def read_requests(path: Path, users: int | None = None, report: Callable[[str], None] | None = None) -> np.ndarray:
    """View numbers [draws, users]. Knowing that there is one user tells a decimal comma from a separator.

    `report` is given each remark on how the file was read, and on what was left out.
    """
    try:
        log = read_log(path)
        try:
            table = read_table(log, needs_several=users != 1)
            requests, remarks = long_requests(table) or wide_requests(table)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    except InputError as error:
        raise InputError(f"users.requests_file: {error}") from None
    if report:
        for remark in remarks:
            report(f"{path.name}: {remark}")
    return requests
