"""`python -m imreg` is the `imreg` command."""

from imreg.cli.main import process

if __name__ == "__main__":
    raise SystemExit(process())
