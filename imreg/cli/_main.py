"""The `imreg` command. Exit status: 0 found, 1 not found, 2 bad input or usage."""

import io
import os
import sys
import warnings
from importlib import import_module

import click

from imreg import __version__
from imreg._errors import ImregError, show_plainly

COMMANDS = "match", "align", "match-points", "match-graphs", "stereo-evaluate"
INTERRUPTED = 130


class _Commands(click.Group):
    """Imports only the command that is run."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, name: str) -> click.Command | None:
        return import_module(f"imreg.cli._{name.replace('-', '_')}").command if name in COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(__version__, prog_name="imreg")
def cli() -> None:
    """Find where one image lies in another, or how two cameras stand, by matching graphs of keypoints.

    Exit status: 0 found, 1 not found, 2 bad input or usage.
    """


def main(arguments: list[str] | None = None) -> int:
    """Run a command, turning every foreseen failure into one line on stderr."""
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # between our dependencies; not the user's concern
            warnings.showwarning = show_plainly
            return cli.main(arguments, "imreg", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
    except (click.Abort, KeyboardInterrupt):
        click.echo("imreg: interrupted", err=True)
        return INTERRUPTED
    except ImregError as error:
        click.echo(f"imreg: {error}", err=True)
    except OSError as error:
        click.echo(
            f"imreg: {f'{os.fsdecode(error.filename)}: ' if error.filename else ''}{error.strerror or error}", err=True
        )
    except MemoryError:
        click.echo("imreg: out of memory", err=True)
    return 2
