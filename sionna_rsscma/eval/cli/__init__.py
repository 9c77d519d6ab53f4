"""The command line. It imports all of `eval`, but the heavy parts only once the arguments are known."""

from .arguments import main

__all__ = ["main"]
