"""Batch evaluation, by ``python -m sionna_rsscma.eval`` or by `run`, `load` and `design_codebook` from Python.

This folder may import all the rest of the package, and nothing imports it.
"""

from typing import TYPE_CHECKING

from .._support.lazy import lazy_names

if TYPE_CHECKING:
    from .api import load, optimal_share, run
    from .design.design import Design, design_codebook
    from .errors import ClusterError, ConfigError, FolderError
    from .execution.process import prepare_process
    from .results.table import Results
    from .results.targets import Crossings

_HOMES = {
    **dict.fromkeys(("load", "optimal_share", "run"), ".api"),
    **dict.fromkeys(("Design", "design_codebook"), ".design.design"),
    **dict.fromkeys(("ClusterError", "ConfigError", "FolderError"), ".errors"),
    "prepare_process": ".execution.process",
    "Crossings": ".results.targets",
    "Results": ".results.table",
}
__all__ = sorted(_HOMES)
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
