"""Runs the command as ``python -m phonoflux``."""

from phonoflux.cli import main

if __name__ == "__main__":
    main(prog_name="phonoflux")
