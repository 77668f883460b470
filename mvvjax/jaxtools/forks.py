"""A process that is forked after JAX has started gets none of JAX's threads, and would wait for them for ever."""

import os
import sys

_has_lost_threads = False


class ForkedAfterJax(RuntimeError):
    """No work that needs JAX can run in this process."""


def watch_for_forks() -> None:
    if hasattr(os, "register_at_fork"):  # Windows has no fork
        os.register_at_fork(after_in_child=_note_fork)


def refuse_forked() -> None:
    if _has_lost_threads:
        raise ForkedAfterJax(
            "this process was forked after JAX had started, and JAX would hang in it. Use spawn: "
            'multiprocessing.get_context("spawn"), or multiprocessing_context="spawn" for a DataLoader'
        )


def _note_fork() -> None:
    global _has_lost_threads
    # Every public way to ask would start JAX, or wait for a lock that the fork may have copied while it was held.
    _has_lost_threads = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))
