"""The SCMA codebook: its class, its checks, its families, its figures of merit, its picture and its files."""

from typing import TYPE_CHECKING

from ..._support.lazy import lazy_names

if TYPE_CHECKING:
    from .codebook import Codebook, CodebookLike

# The help text reads the keys in `families`, and must not wait for NumPy.
_HOMES = dict.fromkeys(("Codebook", "CodebookLike"), ".codebook")
__all__ = ["Codebook", "CodebookLike"]
__getattr__, __dir__ = lazy_names(__name__, _HOMES)
