"""The SCMA codebook."""

import contextlib
import hashlib
import json
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..._support.spelling import choice, suggestion
from ..options import DIRECTIONS
from .axes import as_codewords
from .builtin import BUILTIN_CODEBOOKS
from .codewords import all_sums, normalised
from .distance import SearchTooLargeError, min_distance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Published codebooks have about four digits, so points that were meant to coincide are this close.
_COINCIDENT = 3e-4


class Codebook:
    """The users' codewords, scaled so that their energy, averaged over all users, is 1. Immutable.

    A block's private layer is ``Σ_j codewords[j, m_j]``, where user j's bits, most significant first, give m_j.

    Args:
        codewords: [J, M, K], for J users with M codewords each on K resources. M is a power of two.
            Entries below 1e-6 of the largest count as zero.
        source: Where the codewords came from, for display.
        layout: The order of the array's axes, such as MATLAB's ``"KMJ"``. Without it, an array whose zeros
            speak against [J, M, K] gets a warning, and is read as they say if they leave no doubt.
        designed_for: What `design_codebook` records: its ``config``, ``private_share``, ``start``, ``seed`` and
            ``seconds``. Every file but a ``.npy`` keeps it.

    Example:
        >>> codebook = Codebook.load("li2022")
        >>> codebook.codewords.shape, round(codebook.min_distance, 3)
        ((6, 4, 4), 1.139)
    """

    _codewords: np.ndarray
    source: str
    designed_for: dict[str, Any] | None = None

    def __init__(
        self,
        codewords: ArrayLike,
        source: str = "an array",
        layout: str | None = None,
        *,
        direction: str = "downlink",
        designed_for: dict[str, Any] | None = None,
    ) -> None:
        checked = normalised(as_codewords(codewords, layout))
        self.__dict__.update(_codewords=checked, source=source, designed_for=designed_for)
        if choice("direction", direction, DIRECTIONS) == "downlink" and self.downlink_caution:
            warnings.warn(self.downlink_caution, stacklevel=2)

    @cached_property
    def downlink_caution(self) -> str | None:
        """The warning that holds where all users share one channel, if superimposed codewords coincide."""
        with contextlib.suppress(SearchTooLargeError):
            if min_distance(self._codewords, _COINCIDENT) < _COINCIDENT:
                return (
                    f"Some superimposed codewords of the codebook from {self.source} coincide, so a downlink has an "
                    "error floor at any Eb/N0. It may be made for the uplink, where each user has its own fading."
                )
        return None

    @classmethod
    def load(
        cls,
        name_or_path: str | os.PathLike[str],
        variable: str | None = None,
        layout: str | None = None,
        *,
        direction: str = "downlink",
    ) -> "Codebook":
        """A built-in, such as ``"li2022"`` or ``"huawei"``, or the codebook in a file.

        That is a ``.mat``, ``.cb``, ``.npy`` or ``.npz``; or a ``.m`` or ``.py`` script, which is parsed and never run.

        Args:
            name_or_path: The name or the file.
            variable: The variable to read, where a file holds several codebooks.
            layout: The order of the array's axes, such as ``"KMJ"`` or ``"(KM)J"``, where its sparsity does not tell.
            direction: For ``"uplink"``, superimposed codewords that coincide get no warning.
        """
        name = os.fspath(name_or_path)
        path, source = Path(name).expanduser(), None
        if builtin := BUILTIN_CODEBOOKS.get(name.lower()):
            if variable or layout:
                raise ValueError(f"The built-in codebook {name!r} has no variable or layout to choose. Leave them out.")
            source = f"the built-in {name.lower()}"
            if not isinstance(builtin, Path):
                return cls(builtin(), source, "JMK")
            path = builtin
        if not path.is_file():
            raise FileNotFoundError(
                f"The codebook {name!r} is neither a file nor a built-in ({', '.join(BUILTIN_CODEBOOKS)})."
                + suggestion(path.name, BUILTIN_CODEBOOKS)
            )
        from .files import read_codewords

        codewords, found, record = read_codewords(path, variable, layout)
        return cls(codewords, source or found, "JMK", direction=direction, designed_for=_from_record(record))

    @classmethod
    def of(cls, codebook: "CodebookLike", direction: str = "downlink") -> "Codebook":
        """The codebook itself, or the one that a name, a path or an array gives."""
        if isinstance(codebook, Codebook):
            return codebook
        make: Any = cls.load if isinstance(codebook, str | os.PathLike) else cls
        return make(codebook, direction=direction)

    def save(self, path: str | os.PathLike[str], mat_version: str = "5") -> None:
        """Write a ``.mat`` (``CB``, K×M×J, version ``"5"`` or ``"7.3"``), ``.cb``, ``.npy`` or ``.npz`` (J×M×K)."""
        from .files import write_codewords

        record = json.dumps(self.designed_for) if self.designed_for else None
        write_codewords(Path(path).expanduser(), self.codewords, mat_version, record)

    def plot(self) -> "Figure":
        """Draw each resource's constellation: the users' points, and all their sums."""
        from .picture import plot_resources

        return plot_resources(self.codewords)

    @property
    def codewords(self) -> np.ndarray:
        """[J, M, K], complex and read-only."""
        view = self._codewords.view()
        view.flags.writeable = False
        return view

    @property
    def num_users(self) -> int:
        """J."""
        return self._codewords.shape[0]

    @property
    def size(self) -> int:
        """M, the number of codewords of each user."""
        return self._codewords.shape[1]

    @property
    def num_resources(self) -> int:
        """K."""
        return self._codewords.shape[2]

    @property
    def bits_per_symbol(self) -> int:
        """log2(M)."""
        return self.size.bit_length() - 1

    @property
    def load_factor(self) -> float:
        """J/K, the mean energy of the superimposed codewords on a resource."""
        return self.num_users / self.num_resources

    @property
    def factor_graph(self) -> np.ndarray:
        """The paper's F, as [K, J]: 1 where user j uses resource k."""
        return np.any(self._codewords != 0, axis=1).T.astype(int)

    @property
    def max_degree(self) -> int:
        """The most users on one resource."""
        return int(self.factor_graph.sum(axis=1).max())

    @property
    def user_energy(self) -> np.ndarray:
        """[J], each user's mean codeword energy."""
        return np.sum(np.abs(self._codewords) ** 2, axis=2).mean(axis=1)

    @cached_property
    def min_distance(self) -> float:
        """The least Euclidean distance between two superimposed codewords."""
        return min_distance(self._codewords)

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the codewords, to nine decimals."""
        rounded = np.rint(self._codewords.view(float) * 1e9).astype("<i8")
        return hashlib.sha256(repr(rounded.shape).encode() + rounded.tobytes()).hexdigest()[:16]

    def superimposed(self) -> np.ndarray:
        """All M^J sums of codewords, as [M^J, K]. User 0's index is the most significant digit of the row."""
        if self.size**self.num_users > 2**24:
            raise ValueError(f"{self.size}^{self.num_users} superimposed codewords are too many; the limit is 2^24.")
        return all_sums(list(self._codewords), (self.num_resources,))

    def to_dict(self) -> dict[str, Any]:
        """The codewords as plain lists, for JSON."""
        return {"source": self.source, "real": self._codewords.real.tolist(), "imag": self._codewords.imag.tolist()}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Codebook":
        """The inverse of `to_dict`. It repeats no warning."""
        return cls(
            np.array(stored["real"]) + 1j * np.array(stored["imag"]), stored["source"], "JMK", direction="uplink"
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Codebook is immutable. Make a new one with Codebook(array).")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Codebook of J={self.num_users}, M={self.size}, K={self.num_resources}, from {self.source}>"


def _from_record(text: str | None) -> dict[str, Any] | None:
    """Someone else's variable may have the record's name, and is no reason to refuse their codebook."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(text or ""), dict) and isinstance(record.get("config"), dict):
            return record
    return None


CodebookLike: TypeAlias = Codebook | str | os.PathLike[str] | np.ndarray
