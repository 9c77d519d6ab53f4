"""The command line. `arguments` reads it, and only then imports `commands`, which imports all of `eval`."""

from .arguments import main

__all__ = ["main"]
