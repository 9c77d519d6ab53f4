"""The folder, the table, the plots and the exports of a run. It imports `config`, and whatever `config` imports."""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"Results": ".table"})
