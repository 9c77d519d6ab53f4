"""The SCMA codebook: its class, its checks, its minimum distance, its picture and its files."""

from .codebook import Codebook, CodebookLike

__all__ = ["Codebook", "CodebookLike"]
