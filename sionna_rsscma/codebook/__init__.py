"""The SCMA codebook: its class, its checks, its families, its figures of merit, its picture and its files."""

from .codebook import Codebook, CodebookLike

__all__ = ["Codebook", "CodebookLike"]
