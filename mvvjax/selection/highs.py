"""Linear and mixed-integer programs in HiGHS, which is imported only when a search first needs one."""

from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np

from mvvjax.jaxtools import clock

_CHECK_EVERY_S = 0.02


def load(matrix: Any, least_rows: np.ndarray, most_rows: np.ndarray, most_columns: np.ndarray, **options: Any) -> Any:
    """A silent solver with these compressed sparse rows, over columns that are at least 0 and cost nothing yet."""
    import highspy

    highs, (height, width) = highspy.Highs(), matrix.shape
    for name, value in ({"output_flag": False} | options).items():
        highs.setOptionValue(name, value)
    highs.addVars(width, np.zeros(width), most_columns)
    highs.addRows(height, least_rows, most_rows, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
    return highs


def run_stoppably(highs: Any) -> None:
    """In a thread, so that the clock and Ctrl-C can end it."""
    highs.HandleUserInterrupt = True
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(highs.run)
        try:
            while wait([running], _CHECK_EVERY_S).not_done:
                clock.check()
        finally:
            highs.cancelSolve()
