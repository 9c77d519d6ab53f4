"""A design's time."""

from time import monotonic


class Clock:
    """Counts from when it is made, toward ``seconds``."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._began = seconds, monotonic()

    @property
    def now(self) -> float:
        """The seconds so far."""
        return monotonic() - self._began

    @property
    def left(self) -> float:
        """Those that remain."""
        return self.seconds - self.now
