"""Reads files and flags into checked points. It imports `point`, and `methods` for their keys and limits."""
