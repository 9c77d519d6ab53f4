"""The time budget of a design."""

from time import monotonic


class Clock:
    """Measures the time since it was made, against a budget of ``seconds``."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._began = monotonic()

    @property
    def now(self) -> float:
        """The seconds so far."""
        return monotonic() - self._began

    @property
    def left(self) -> float:
        """The seconds that remain."""
        return self.seconds - self.now
