"""Codebooks typed out in MATLAB and Python. A script is parsed, and never run, imported or evaluated.

Straight-line arithmetic on constants is followed. Whatever else sets a variable leaves a `Doubt` on it, and a
codebook with a doubt is refused. Of `files`, this folder imports `workspace` and `variables`.
"""

from .search import read_script

__all__ = ["read_script"]
