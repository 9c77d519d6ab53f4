"""From files and flags to checked points. It imports `methods`, for their keys and limits, and `point`."""
