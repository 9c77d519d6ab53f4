"""Warnings that point at the user's own line."""

import sys
import warnings

from .user_code import is_users


def warn_user(message: str) -> None:
    """Warn from the nearest frame that is neither ours nor a library's."""
    frame, level = sys._getframe(1), 2
    while frame.f_back is not None and not is_users(frame.f_code.co_filename):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
