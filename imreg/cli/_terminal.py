"""Printing. A file's name cannot drive the terminal, and a reader that has gone, as `head` does, ends no work."""

import os
import sys

import click

from imreg._errors import printable


def say(*lines: str, err: bool = False) -> None:
    try:
        click.echo("\n".join(map(printable, lines)), err=err)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), (sys.stderr if err else sys.stdout).fileno())


def warn(text: str) -> None:
    say(f"warning: {text}", err=True)
