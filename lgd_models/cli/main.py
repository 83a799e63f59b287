"""The entry point: runs a command and turns its outcome into an exit status."""

import importlib
import logging
import os
import pkgutil
import sys
import traceback

from lgd_models.cli import commands
from lgd_models.cli.app import app
from lgd_models.cli.printing import note
from lgd_models.config.urls import redact
from lgd_models.errors import LgdError, UsageError
from lgd_models.memory import own_the_process


class _Progress(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        note(redact(record.getMessage()))


def as_a_process() -> None:
    """The lgd command. A program that runs a command inside its own process calls `main`."""
    own_the_process()
    main()


def main(arguments: list[str] | None = None) -> None:
    for module in pkgutil.iter_modules(commands.__path__):
        importlib.import_module(f"{commands.__name__}.{module.name}")
    log = logging.getLogger("lgd_models")
    log.handlers, log.propagate = [_Progress()], False
    log.setLevel(logging.INFO)
    try:
        app(arguments, prog_name="lgd")
    except LgdError as error:
        note(redact(str(error)))
        sys.exit(error.exit_status)
    except BrokenPipeError:
        # The reader has all that it wanted, as in `lgd export | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
    except Exception as error:
        if isinstance(error, UnicodeEncodeError) and error.reason == "surrogates not allowed":
            note(f"{error.object[:200]!a} is not UTF-8. Set the terminal to UTF-8, or rename the file.")
            sys.exit(UsageError.exit_status)
        note(redact(traceback.format_exc()))
        sys.exit(1)
