"""`python -m imreg` is the `imreg` command."""

from imreg.cli._main import main

if __name__ == "__main__":
    raise SystemExit(main())
