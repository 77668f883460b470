"""A forked child solves if JAX had not started, and is otherwise told to spawn."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import multiprocessing, mvvjax

def energy_j():
    return float(mvvjax.allocate([[1]], [[1]], [1], rate_bps=1, bandwidth_hz=1, slot_s=1, noise_w=1).transmit_j)

def in_a_fork():
    with multiprocessing.get_context("fork").Pool(1) as pool:
        return pool.apply_async(energy_j).get(100)

print(round(in_a_fork(), 4), round(energy_j(), 4))
in_a_fork()
"""


@pytest.mark.as_shipped
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_only_a_fork_after_a_solve_is_refused():
    finished = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert finished.stdout.split() == ["1.0", "1.0"]
    assert "Use spawn" in finished.stderr.splitlines()[-1]
