"""Batch evaluation: ``python -m sionna_rsscma.eval``, or `run` and `load` from Python."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api import load, optimal_share, run
    from .errors import ConfigError, FolderError
    from .process import prepare_process
    from .results import Results

__all__ = ["ConfigError", "FolderError", "Results", "load", "optimal_share", "prepare_process", "run"]
# Loaded on first use, so that --help answers at once.
_HOME = {"ConfigError": "errors", "FolderError": "errors", "Results": "results", "prepare_process": "process"}


def __getattr__(name: str) -> Any:
    if name in __all__:
        return getattr(import_module(f".{_HOME.get(name, 'api')}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
