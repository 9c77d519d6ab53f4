"""The errors that a user can correct. The command line prints them without a traceback."""

_MOST_SHOWN = 30


class ConfigError(ValueError):
    """Raised for an invalid config, before any work. The message lists every problem, one on each line.

    Attributes:
        problems: The problems, as a list of texts.

    Example:
        >>> from sionna_rsscma.eval import run
        >>> run({"alpha": 2})
        Traceback (most recent call last):
        sionna_rsscma.eval.errors.ConfigError: config: alpha: ...
    """

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        lines = self.problems[:_MOST_SHOWN]
        if len(self.problems) > _MOST_SHOWN:
            lines.append(f"... and {len(self.problems) - _MOST_SHOWN} more.")
        super().__init__("\n".join(lines))


class FolderError(ValueError):
    """Raised when a result folder cannot be used, as when it is damaged or in use. Nothing in it has been changed.

    Example:
        >>> from sionna_rsscma.eval import load
        >>> load("no-such-folder")
        Traceback (most recent call last):
        sionna_rsscma.eval.errors.FolderError: ...
    """


class OtherResultsError(FolderError):
    """Raised for a valid result folder that belongs to another config."""


class ClusterError(RuntimeError):
    """Raised when the Dask cluster is lost or has no usable worker, and waiting longer cannot help.

    The run has saved its counts by then, and the error's attribute ``results`` has the rows so far.

    Example:
        >>> from sionna_rsscma.eval import run
        >>> try:
        ...     results = run({"method": "analysis", "alpha": 1, "ebno_db": 10}, workers=1, progress=False)
        ... except ClusterError as error:
        ...     results = error.results
        >>> len(results)
        1
    """
