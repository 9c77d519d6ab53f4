"""The errors that a user can correct. The command line prints them without a traceback."""

_MOST_SHOWN = 30


class ConfigError(ValueError):
    """Raised for an invalid config, before any work. The message lists every problem, one on each line.

    Attributes:
        problems: The problems, as a list of texts.
    """

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        lines = self.problems[:_MOST_SHOWN]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more.")
        super().__init__("\n".join(lines))


class FolderError(ValueError):
    """Raised when a result folder cannot be used, as when it is damaged or in use. Nothing in it has been changed."""


class OtherResultsError(FolderError):
    """Raised for a valid result folder that belongs to another config."""


class ClusterError(RuntimeError):
    """Raised when the Dask cluster is lost or has no usable worker, and waiting longer cannot help."""
