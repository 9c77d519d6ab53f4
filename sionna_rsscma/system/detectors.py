"""What each multi-user detector costs, and where its limits lie. A config is checked against these."""

from ..codebook.codewords import check_combinations
from ..codebook.elimination import elimination_order
from .frame import FrameLayout
from .settings import Blocks, DetectorSettings

_MOST_TERMS = 2**23
_MOST_BITS_AN_ANTENNA = 2.5
_MOST_BLIND_TERMS = 2**13


class DetectorLimits:
    """Base class, and the limits of a plugin's detector, of which nothing is known."""

    def __init__(self, settings: DetectorSettings, frame: Blocks) -> None:
        self._settings = settings
        self._frame = frame
        self._book = frame.codebook
        self._detects_common = settings.detects_common(frame)

    @property
    def gains_from_kernel(self) -> bool:
        """Whether the Numba back end is faster than XLA for this codebook, so that ``auto`` should choose it."""
        return not self._settings.plugin("detector")

    def table_size(self, detects_common: bool) -> int:
        """Return about how many values it holds for each resource of a block. That sets the size of a batch."""
        return self._book.size * (self._book.max_degree + detects_common)

    def check(self) -> None:
        """Raise `ValueError` if the codebook is too large for it."""

    def warning(self, num_antennas: int) -> str | None:
        """Return a warning if it is known to have an error floor on blocks with this many antennas."""
        return None


class _SumsOverCombinations(DetectorLimits):
    """Base class for the detectors that list the likelihood of every combination of symbols on a resource."""

    def table_size(self, detects_common: bool) -> int:
        return self._book.size ** (self._book.max_degree + detects_common)

    def check(self) -> None:
        remedy = 'Use detector = "ep", which lists no combinations, or fewer users per resource, or a smaller M.'
        check_combinations(self._book.size, self._book.max_degree, remedy)
        if self._detects_common:
            remedy = 'This receiver counts the common symbol among them. Use receiver = "sic", or detector = "ep".'
            check_combinations(self._book.size, self._book.max_degree + 1, remedy)


class _MPALimits(_SumsOverCombinations):
    @property
    def gains_from_kernel(self) -> bool:
        # With one BPSK user on each resource, leaving XLA for the kernel costs more than the kernel saves.
        return self._book.needs_iterations or self._book.size**self._book.max_degree > 2


class _MLLimits(_SumsOverCombinations):
    def _terms(self, detects_common: bool) -> list[int]:
        return elimination_order(self._book.factor_graph, self._book.size, detects_common).terms

    def table_size(self, detects_common: bool) -> int:
        return max(super().table_size(detects_common), max(self._terms(detects_common)) // self._book.num_resources)

    def check(self) -> None:
        super().check()
        if (terms := sum(self._terms(self._detects_common))) > _MOST_TERMS:
            raise ValueError(
                f'With detector = "ml", a block of {self._book.num_users} users with M = {self._book.size} needs about '
                f'2^{terms.bit_length()} terms, and the limit is 2^23. Use detector = "mpa", which is close to it.'
            )


class _EPLimits(DetectorLimits):
    def table_size(self, detects_common: bool) -> int:
        streams = self._book.max_degree + detects_common
        return streams * (self._book.size + 4 * streams)

    def warning(self, num_antennas: int) -> str | None:
        # These bounds come from `benchmarks.ep_accuracy`.
        streams = self._book.max_degree + self._detects_common
        bits = (self._book.load_factor + self._detects_common) * self._book.bits_per_symbol
        is_light = bits < _MOST_BITS_AN_ANTENNA * num_antennas and self._settings.ep_variant != "circular"
        if streams <= num_antennas or is_light or not self._frame.num_private_blocks:
            return None
        return (
            f"EP may have an error floor here: it must separate {streams} streams on a resource, with {bits:.3g} "
            f'bit/RE, with {num_antennas} antenna{"s" * (num_antennas > 1)}. Compare with detector = "mpa" where that '
            "can run."
        )


def limits_of(settings: DetectorSettings, frame: Blocks) -> DetectorLimits:
    """Return the limits of the detector that these settings name, on this frame."""
    built_in = {"mpa": _MPALimits, "ml": _MLLimits, "ep": _EPLimits}
    return built_in.get(settings.detector, DetectorLimits)(settings, frame)


def check_blind_detection(frame: FrameLayout) -> None:
    """Raise `ValueError` if a resource has too many combinations of symbols and silence to find the active users."""
    book = frame.codebook
    streams = book.max_degree + bool(frame.num_common_blocks)
    if (terms := (book.size + 1) ** streams) > _MOST_BLIND_TERMS:
        raise ValueError(
            f"Blind activity detection sums over {terms:,} combinations of the {streams} streams on a resource, and "
            f'the limit is {_MOST_BLIND_TERMS:,}. Use activity_detection = "known", or a smaller M.'
        )
