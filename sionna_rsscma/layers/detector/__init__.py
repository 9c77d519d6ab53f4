"""From the received grid to LLRs: the front end, the cancellation of the common stream, and the multi-user detector.

It imports the stages that come before it in the link.
"""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"RSSCMADetector": ".detector"})
