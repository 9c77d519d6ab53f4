"""The codebook: its type, checks, distance, picture and files. It imports `_support` alone."""

from .codebook import Codebook, CodebookLike

__all__ = ["Codebook", "CodebookLike"]
