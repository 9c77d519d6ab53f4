"""From the received grid to LLRs: observing, the receivers and the MPA. It imports the stages before it."""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"RSSCMADetector": ".detector"})
