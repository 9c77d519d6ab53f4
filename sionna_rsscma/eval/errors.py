"""The errors that a user can mend. The command line prints them without a traceback."""

_MOST_SHOWN = 30


class ConfigError(ValueError):
    """Everything that is wrong with a config, one problem a line."""

    def __init__(self, *problems: str) -> None:
        self.problems = list(dict.fromkeys(problems))
        hidden = len(self.problems) - _MOST_SHOWN
        super().__init__("\n".join(self.problems[:_MOST_SHOWN] + [f"... and {hidden} more."] * (hidden > 0)))


class FolderError(ValueError):
    """A result folder that cannot be used as asked. Nothing in it has changed."""


class OtherResultsError(FolderError):
    """A sound result folder that belongs to another config."""


class ClusterError(RuntimeError):
    """A cluster that is lost, or that has no worker to use, and for which waiting cannot help."""
