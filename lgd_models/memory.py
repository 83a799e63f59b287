"""Tunes the interpreter, but only in a process that one of our commands has started: never in a notebook."""

import ctypes
import gc
import os
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_M_ARENA_MAX = -8

_own_process = False


def own_the_process() -> None:
    global _own_process
    _own_process = True
    # Threads that return from Arrow or SQLite otherwise wait 5 ms each time for the interpreter.
    sys.setswitchinterval(0.0005)
    _share_one_heap()


def _share_one_heap() -> None:
    """Else Arrow, NumPy and each thread keep what they free to themselves, which adds a fifth to the peak.

    Arrow reads its variable when it is imported. The user's own settings come first.
    """
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
        if "MALLOC_ARENA_MAX" not in os.environ:
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


@contextmanager
def lasting_objects() -> Iterator[None]:
    """For large imports. They make a million objects, which the collector would search again and again."""
    if not (_own_process and gc.isenabled()):
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
