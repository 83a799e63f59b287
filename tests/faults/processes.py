"""Runs lgd in real processes that start quickly, and that can be made to die or to run out of disk."""

import contextlib
import itertools
import multiprocessing
import os
import resource
import signal
import sys

CONTEXT = multiprocessing.get_context("forkserver")
CONTEXT.set_forkserver_preload(["great_expectations", "lgd_models.pipelines.night.pull", "tests.bank"])


def start(bank, *arguments, die_at=None, max_file_bytes=None, barrier=None):
    said, say = CONTEXT.Pipe(duplex=False)
    process = CONTEXT.Process(target=_child, args=(bank, arguments, die_at, max_file_bytes, barrier, say))
    process.start()
    say.close()
    process.said = said
    return process


def finish(process):
    """The exit status, and what the command printed."""
    try:
        text = process.said.recv()
    except EOFError:
        text = ""
    process.join()
    return process.exitcode, text


def _child(bank, arguments, die_at, max_file_bytes, barrier, say):
    if die_at is not None:
        _die_at(die_at)
    if max_file_bytes is not None:
        resource.setrlimit(resource.RLIMIT_FSIZE, (max_file_bytes, max_file_bytes))
    if barrier is not None:
        barrier.wait()
    result = bank.lgd(*arguments, expect=None)
    say.send(result.err + result.out)
    sys.exit(result.status)


def _die_at(moment):
    """The moments are just before and just after each transaction commits, and after each shard's file."""
    from lgd_models.warehouse.connection import Warehouse
    from lgd_models.warehouse.store import Store

    moments, transaction, write = itertools.count(), Warehouse.write, Store.write

    def tick():
        if next(moments) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    @contextlib.contextmanager
    def mortal_transaction(*arguments, **options):
        with transaction(*arguments, **options) as connection:
            yield connection
            tick()
        tick()

    def mortal_write(store, key, content):
        digest = write(store, key, content)
        if "exposures-" in key or "scores-" in key:
            tick()
        return digest

    Warehouse.write, Store.write = mortal_transaction, mortal_write
