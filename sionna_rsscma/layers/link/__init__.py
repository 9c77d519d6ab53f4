"""The whole link, as a chain of its parts. It imports all the other layers, and none of them imports it."""

from ..._support.lazy import lazy_names

__getattr__, __dir__ = lazy_names(__name__, {"RSSCMALink": ".link"})
