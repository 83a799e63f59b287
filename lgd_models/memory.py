"""Tunes the interpreter, but only in a process that one of our commands has started: never in a notebook."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_own_process = False


def own_the_process() -> None:
    global _own_process
    _own_process = True
    # Threads that return from Arrow or SQLite otherwise wait 5 ms each time for the interpreter.
    sys.setswitchinterval(0.0005)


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
