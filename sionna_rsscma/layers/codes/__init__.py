"""The channel codes that a link can have, one class each. One import line here lists a new one.

Configs are checked against these classes, so they import NumPy and TensorFlow only inside their methods.
"""

from . import ldpc as ldpc
from . import uncoded as uncoded
from .code import Code, Codec, DecoderOptions, code_for

__all__ = ["Code", "Codec", "DecoderOptions", "code_for"]
