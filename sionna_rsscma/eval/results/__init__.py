"""A run's folder, table, plots and exports. It imports `config` and what that does."""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"Results": ".table"})
