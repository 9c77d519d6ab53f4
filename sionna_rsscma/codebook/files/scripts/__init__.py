"""Reads codebooks that are typed out in MATLAB or Python. A script is parsed, and is never run, imported or evaluated.

The reader follows arithmetic on constants outside loops and branches. Anything else that sets a variable marks it with
an `Uncertainty`, and an uncertain codebook is refused. Of `files`, this folder imports `workspace` and `variables`.
"""

from .search import read_script

__all__ = ["read_script"]
