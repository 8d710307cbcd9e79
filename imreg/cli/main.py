"""The `imreg` command. Exit status: 0 found, 1 not found, 2 bad input or usage."""

import gc
import io
import os
import sys
import traceback
import warnings
from importlib import import_module
from pathlib import Path

import click

from imreg import __version__
from imreg.cli.terminal import say
from imreg.errors import ImregError, is_out_of_memory, printable, speak_plainly

COMMANDS = (
    "match",
    "index",
    "identify",
    "align",
    "stitch",
    "apply",
    "match-stereo",
    "match-points",
    "match-graphs",
    "depth",
    "odometry",
    "stereo-evaluate",
)
FAILED = 2
INTERRUPTED = 130  # as a shell reports Ctrl-C
MOST_ERROR_LINES = 3  # a longer message of click's is help, whose line breaks must stay


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        if name not in COMMANDS:
            return None
        command: click.Command = import_module(f"imreg.cli.{name.replace('-', '_')}").command
        command.short_help = (command.help or "").partition("\n")[0]  # click would cut it to fit one line
        return command


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="imreg")
def cli() -> None:
    """Find where one image lies in another, or how two cameras stand, by matching graphs of keypoints.

    Exit status: 0 found, 1 not found, 2 bad input or usage.
    """
    if not gc.isenabled():  # see `process`; the command has now been imported
        gc.freeze()
        gc.enable()


def main(arguments: list[str] | None = None) -> int:
    """Run a command, turning every failure into one line on stderr."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # between our dependencies; not the user's concern
            speak_plainly()
            return cli.main(arguments, "imreg", standalone_mode=False, windows_expand_args=False) or 0
    except click.ClickException as error:
        if error.message.count("\n") < MOST_ERROR_LINES:
            object.__setattr__(error, "message", printable(error.message))
        error.show()
    except (click.Abort, KeyboardInterrupt):
        say("imreg: interrupted", err=True)
        return INTERRUPTED
    except Exception as error:  # Python's own status for it would be 1, which means "not found"
        say(f"imreg: {_explained(error)}", err=True)
    return FAILED


def process() -> int:
    """Run `main` as a process of its own.

    An easy pair spends most of its time on imports, so the garbage collector is kept from scanning their objects.
    """
    # OpenBLAS's worker threads busy-wait when they start, and imreg has threads of its own.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()
    status = main()
    gc.freeze()
    return status


def _explained(error: Exception) -> str:
    if isinstance(error, ImregError | ImportError):  # the latter is the installation's, as is a stale compiled core
        return str(error)
    if is_out_of_memory(error):
        return "out of memory"
    if isinstance(error, OSError):
        cause = error.strerror or str(error)
        return f"{os.fsdecode(error.filename)}: {cause}" if error.filename else cause
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"a fault in imreg: {type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}"
