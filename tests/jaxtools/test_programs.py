import sys
import threading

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
    monkeypatch.setattr(programs, "_others_mappings_share", 0.0)
    assert programs.run_in("float64", doubled, np.ones(5)).tolist() == [2] * 5
    assert programs._program.cache_info().currsize == 1
    assert programs._share_of_mappings_used() < used


def test_a_slow_item_holds_up_no_other_and_none_is_taken_early():
    last_has_run, items = threading.Event(), iter(range(5))

    def work(item):
        if item == 4:
            last_has_run.set()
        return item > 0 or last_has_run.wait(60)

    finished = programs.as_they_finish(work, items, threads=2)
    assert next(finished) == (1, True) and items.__length_hint__() == 3
    assert dict(finished) == dict.fromkeys((0, 2, 3, 4), True)


def test_a_thread_s_error_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(programs.as_they_finish(lambda item: 1 / item, iter([1, 0]), threads=2))


def test_the_caller_s_own_mappings_do_not_empty_the_cache_again_and_again(monkeypatch):
    monkeypatch.setattr(programs, "_share_of_mappings_used", lambda: 0.6)
    monkeypatch.setattr(programs, "_others_mappings_share", 0.0)
    for size in (11, 12) * 3:
        programs.run_in("float64", doubled, np.ones(size))
    assert programs._program.cache_info()[:2] == (4, 1)  # hits, and misses after the one that emptied it
