"""The codebooks that are built from a few sizes, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy only inside their methods.
"""

from . import generated as generated
from . import noma as noma
from . import ofdma as ofdma
from .family import FAMILIES, SIZE_KEYS, Family, FamilyKeys, family_named

__all__ = ["FAMILIES", "SIZE_KEYS", "Family", "FamilyKeys", "family_named"]
