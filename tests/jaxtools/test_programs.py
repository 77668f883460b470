import sys

import numpy as np
import pytest

from mvvjax.jaxtools import programs


def doubled(values):
    return 2 * values


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's memory mappings")
def test_compiled_programs_are_let_go_before_the_mappings_run_out(monkeypatch):
    for size in range(1, 5):
        programs.run_in("float64", doubled, np.ones(size))
    used = programs._share_of_mappings_used()
    monkeypatch.setattr(programs, "_MOST_MAPPINGS_SHARE", used / 2)
    assert programs.run_in("float64", doubled, np.ones(5)).tolist() == [2] * 5
    assert programs._program.cache_info().currsize == 1
    assert programs._share_of_mappings_used() < used
