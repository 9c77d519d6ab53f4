"""The limits on the memory and the work that reading a file of arrays may take."""

MAX_BYTES = 256 * 2**20
MAX_DEPTH = 16
_MAX_ITEMS = 100_000


class RefusedError(ValueError):
    """A file that is not damaged, but is unsafe or too large to read."""


class Budget:
    """Counts a file's unpacked bytes and its items, before they are allocated."""

    def __init__(self, max_bytes: int | None = None, advice: str = "Save the codebook in a file of its own.") -> None:
        self._max_bytes = self.bytes_left = max_bytes or MAX_BYTES
        self._advice = advice
        self._items_left = _MAX_ITEMS

    def spend(self, num_bytes: int, depth: int = 0) -> None:
        """Count one item of this size and nesting depth. Raise `RefusedError` if that passes a limit."""
        self.bytes_left -= num_bytes
        self._items_left -= 1
        if self.bytes_left < 0:
            raise RefusedError(f"it unpacks to more than {self._max_bytes // 2**20} MiB. {self._advice}")
        if self._items_left < 0 or depth > MAX_DEPTH:
            raise RefusedError("it has too many items, or nests them too deeply. Save only the arrays that are needed.")
