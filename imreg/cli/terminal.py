"""Printing to the terminal.

Control characters are escaped, so that a file's name cannot drive the terminal. If the reader closes the pipe, as
`head` does, the work goes on.
"""

import os
import sys

import click

from imreg.errors import printable


def say(*lines: str, err: bool = False) -> None:
    try:
        click.echo("\n".join(map(printable, lines)), err=err)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())


def note(text: str) -> None:
    say(f"note: {text}", err=True)


def warn(text: str) -> None:
    say(f"warning: {text}", err=True)
