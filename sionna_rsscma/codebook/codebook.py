"""The SCMA codebook."""

import contextlib
import hashlib
import json
import math
import os
import warnings
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.messages import warn_user
from .._support.spelling import choice, shown, suggestion
from . import codewords as merit
from .axes import as_codewords
from .codewords import COINCIDENT, all_sums, normalised, with_powers
from .distance import Distance, min_distance
from .families import BUILTIN_CODEBOOKS, FAMILIES, CodebookSettings, family_named
from .files import read_codewords, write_codewords
from .mother import mother_codewords

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Codebook:
    """An SCMA codebook: the codewords of J users, each of whom has M codewords on K resources. It is immutable.

    The private part of a block is ``Σ_j codewords[j, m_j]``, where the bits of user j, most significant first, give the
    index m_j. The codewords are scaled so that their energy, averaged over all users, is 1.

    Args:
        codewords: A complex array [J, M, K], where M is a power of two. Entries below 1e-6 of the largest count as
            zero.
        source: Where the codewords came from, for messages.
        layout: The order of the array's axes, such as MATLAB's ``"KMJ"``. Without it, an array whose zeros do not fit
            [J, M, K] gets a warning. If they clearly show another order, it is read in that order. If they fit
            both, it is refused.
        direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a warning.
        designed_for: The record that `design_codebook` makes, with ``config``, ``private_share``, ``start``, ``seed``
            and ``seconds``.
        private_share: The private power fraction that the codewords were trained with. The default is that of
            ``designed_for``, or None. The encoder, the link, `eval` and the analysis use it unless they are given
            another. It is an attribute too, and every file that `save` writes keeps it.

    Example:
        >>> codebook = Codebook.load("li2022")
        >>> codebook.codewords.shape, round(codebook.min_distance, 3)
        ((6, 4, 4), 1.139)
    """

    _codewords: np.ndarray
    source: str
    designed_for: dict[str, Any] | None = None
    private_share: float | None = None

    def __init__(
        self,
        codewords: ArrayLike,
        source: str = "an array",
        layout: str | None = None,
        *,
        direction: str = "downlink",
        designed_for: dict[str, Any] | None = None,
        private_share: float | None = None,
    ) -> None:
        checked = normalised(as_codewords(codewords, layout))
        if private_share is None and designed_for:
            private_share = designed_for.get("private_share")
        share = None if private_share is None else checks.number("private_share", private_share)
        if share is not None and not 0 < share < 1:
            raise ValueError(
                f"The private_share of the codebook from {source} must be above 0 and below 1; got {share}."
            )
        self.__dict__.update(_codewords=checked, source=source, designed_for=designed_for, private_share=share)
        if choice("direction", direction, ("downlink", "uplink")) == "downlink" and self.downlink_caution:
            warnings.warn(self.downlink_caution, stacklevel=2)

    @cached_property
    def downlink_caution(self) -> str | None:
        """A warning if some superimposed codewords coincide, which gives a downlink an error floor. Otherwise None."""
        if min_distance(self._codewords, COINCIDENT, is_quick=True).value < COINCIDENT:
            return (
                f"Some superimposed codewords of the codebook from {self.source} coincide, so a downlink has an "
                "error floor at any Eb/N0. It may be made for the uplink, where each user has its own fading."
            )
        return None

    @classmethod
    def generate(
        cls,
        family: str = "generated",
        *,
        num_users: int | None = None,
        num_resources: int | None = None,
        codebook_size: int | None = None,
        user_degree: int | None = None,
        user_powers_db: ArrayLike | None = None,
        direction: str = "downlink",
    ) -> "Codebook":
        """Build the codebook of a multiple-access scheme from its sizes. The same sizes always give the same codebook.

        - ``"ofdma"``: user j sends QAM on resource j alone, so K = J.
        - ``"noma"``: all users send QAM on one resource, and user j has a power proportional to ``M^(-j)``. For BPSK
          and the rectangular QAMs it is ``(2M)^(-j)``, which keeps the sums on a regular grid.
        - ``"sdma"``: the same with equal powers. Only the users' channels can separate them.
        - ``"generated"``: SCMA. Each user sends a mother constellation on ``user_degree`` of the K resources, with a
          phase and a power for each. The resources' numbers of users differ by at most 1.

        Args:
            family: One of these names.
            num_users: J. The default is 4 for ``"ofdma"``, 2 for ``"noma"`` and ``"sdma"``, and 6 for ``"generated"``.
            num_resources: K, for ``"generated"`` only. The default is 4.
            codebook_size: M, a power of two up to 256. The default is 4.
            user_degree: The number of resources of each user, for ``"generated"`` only. The default is 2.
            user_powers_db: Each user's power, as in `with_user_powers`. For ``"noma"``, it replaces the default powers.
            direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a
                warning.

        Example:
            >>> Codebook.generate("ofdma", num_users=4, codebook_size=16).codewords.shape
            (4, 16, 4)
            >>> Codebook.generate("noma").user_energy.round(2).tolist()
            [1.6, 0.4]
        """
        chosen = FAMILIES[choice("family", family, FAMILIES)]
        sizes = {
            "num_users": num_users,
            "num_resources": num_resources,
            "codebook_size": codebook_size,
            "user_degree": user_degree,
        }
        given: dict[str, object] = {name: size for name, size in sizes.items() if size is not None}
        if unread := [name for name in given if name not in chosen.reads]:
            raise ValueError(
                f"The family {chosen.name!r} does not read {unread[0]}. It reads {' and '.join(chosen.reads)}. For a "
                "sparse codebook of any size, use the family 'generated'."
            )
        if user_powers_db is not None:
            given["user_powers_db"] = user_powers_db
        settings = CodebookSettings.of(given)
        source = _with_keys(f"the family {chosen.name}", {name: getattr(settings, name) for name in given})
        return cls(with_powers(chosen.codewords(settings), settings.user_powers_db), source, "JMK", direction=direction)

    @classmethod
    def from_mother(
        cls,
        mother: ArrayLike,
        graph: ArrayLike,
        phases: ArrayLike = 0,
        *,
        layout: str | None = None,
        direction: str = "downlink",
    ) -> "Codebook":
        """Build a codebook from a mother constellation and a factor graph.

        If k is the n-th resource of user j, then ``codewords[j, m, k] = mother[m, n]·exp(i·phases[k, j])``.

        Args:
            mother: M codewords in N dimensions, [M, N] or [N, M], where each user has N resources. A vector of M
                points is sent on each of a user's resources.
            graph: The factor graph [K, J], with a 1 where user j uses resource k, and 0 elsewhere.
            phases: The rotations in radians, of each edge [K, J] or of each user [J].
            layout: ``"MN"`` or ``"NM"``, the order of the mother's axes. Only a square one needs it.
            direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a
                warning.

        Example:
            >>> graph = [[1, 1, 0], [1, 0, 1], [0, 1, 1]]
            >>> Codebook.from_mother([[-3, -1, 1, 3], [-1, 3, -3, 1]], graph, phases=[0, 1, 2]).codewords.shape
            (3, 4, 3)
        """
        codewords = mother_codewords(mother, graph, phases, layout)
        return cls(codewords, "a mother constellation", "JMK", direction=direction)

    def with_user_powers(self, user_powers_db: ArrayLike, *, direction: str = "downlink") -> "Codebook":
        """Return this codebook with the codewords of user j multiplied by ``10^(user_powers_db[j]/20)``.

        The result again has a mean energy of 1 over all users, so only the differences between the powers count. It
        keeps ``private_share``.

        Args:
            user_powers_db: One power for each user, in dB.
            direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a
                warning.

        Example:
            >>> Codebook.load("huawei").with_user_powers([0, 0, 0, 3, 3, 3]).user_energy.round(2).tolist()
            [0.67, 0.67, 0.67, 1.33, 1.33, 1.33]
        """
        powers = CodebookSettings.checked("user_powers_db", user_powers_db)
        source = _with_keys(self.source, {"user_powers_db": powers})
        codewords = with_powers(self._codewords, powers)
        return Codebook(codewords, source, "JMK", direction=direction, private_share=self.private_share)

    @classmethod
    def load(
        cls,
        name_or_path: str | os.PathLike[str],
        variable: str | None = None,
        layout: str | None = None,
        *,
        direction: str = "downlink",
    ) -> "Codebook":
        """Return a built-in codebook, such as ``"li2022"``, or a family's of the default size, or read one from a file.

        The file is a ``.mat``, ``.cb``, ``.npy`` or ``.npz``, or a ``.m`` or ``.py`` script. A script is parsed and
        never run.

        Args:
            name_or_path: The name of the built-in codebook, or the path of the file.
            variable: The variable to read, if the file holds several codebooks.
            layout: The order of the array's axes, such as ``"KMJ"`` or ``"(KM)J"``, if its zeros do not show it.
            direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a
                warning.
        """
        name = os.fspath(name_or_path)
        path = Path(name).expanduser()
        source = None
        if is_built_in(name) and (variable or layout):
            raise ValueError(f"The built-in codebook {name!r} has no variable or layout to choose. Leave them out.")
        if family_named(name):
            return cls.generate(name, direction=direction)
        if builtin := BUILTIN_CODEBOOKS.get(name.lower()):
            source = f"the built-in {name.lower()}"
            if not isinstance(builtin, Path):
                return cls(builtin(), source, "JMK")
            path = builtin
        if not path.is_file():
            names = [*BUILTIN_CODEBOOKS, *FAMILIES]
            raise FileNotFoundError(
                f"The codebook {name!r} is neither a file nor a built-in ({', '.join(names)})."
                + suggestion(path.name, names)
            )
        codewords, found, texts = read_codewords(path, variable, layout)
        record, share = _from_record(texts.get("designed_for")), texts.get("private_share")
        try:
            fraction = None if share is None else float(share)
        except ValueError:
            raise ValueError(f"The private_share in {path} must be a number; got {share!r:.40}.") from None
        return cls(codewords, source or found, "JMK", direction=direction, designed_for=record, private_share=fraction)

    @classmethod
    def of(cls, codebook: "CodebookLike", direction: str = "downlink", **keys: Any) -> "Codebook":
        """Return a `Codebook` for any way to give one: a `Codebook`, a name, a path or an array [J, M, K].

        Args:
            codebook: The codebook, or the name of a family.
            direction: ``"downlink"`` or ``"uplink"``. In a downlink, superimposed codewords that coincide get a
                warning.
            keys: The arguments of `generate`. Any codebook takes ``user_powers_db``, and only a family takes sizes.
                A value of None counts as not given.
        """
        keys = {name: value for name, value in keys.items() if value is not None}
        if family := family_named(codebook):
            return cls.generate(family.name, direction=direction, **keys)
        powers = keys.pop("user_powers_db", None)
        if keys:
            raise ValueError(
                f"{min(keys)} is for the codebook families ({', '.join(FAMILIES)}), and the sizes of this "
                "codebook are fixed. For an SCMA codebook of any size, use codebook='generated'."
            )
        if powers is not None:
            # Only the scaled codewords decide whether there is an error floor.
            return cls.of(codebook, "uplink").with_user_powers(powers, direction=direction)
        if isinstance(codebook, Codebook):
            return codebook
        if isinstance(codebook, str | os.PathLike):
            return cls.load(codebook, direction=direction)
        return cls(codebook, direction=direction)

    def save(self, path: str | os.PathLike[str], mat_version: str = "5") -> None:
        """Write the codebook to a file, in the format that the path's suffix names.

        Args:
            path: A ``.mat`` file gets the variable ``CB`` as K×M×J. A ``.npy`` or ``.npz`` file gets J×M×K, and a
                ``.cb`` file gets AFF3CT's text format.
            mat_version: The version of a ``.mat`` file: ``"5"`` or ``"7.3"``.
        """
        notes = {"private_share": self.private_share, "designed_for": self.designed_for}
        texts = {name: json.dumps(value) for name, value in notes.items() if value}
        write_codewords(Path(path).expanduser(), self.codewords, mat_version, texts)

    def plot(self) -> "Figure":
        """Draw the constellation on each resource, with each user's points and all their sums. Return the figure."""
        from .picture import plot_resources  # Matplotlib would slow down `--help` and each config error.

        return plot_resources(self.codewords)

    @property
    def codewords(self) -> np.ndarray:
        """The codewords as a read-only complex array [J, M, K]: users, codewords per user, and resources."""
        view = self._codewords.view()
        view.flags.writeable = False
        return view

    @property
    def num_users(self) -> int:
        """The number of users, J."""
        return self._codewords.shape[0]

    @property
    def size(self) -> int:
        """The number of codewords of each user, M."""
        return self._codewords.shape[1]

    @property
    def num_resources(self) -> int:
        """The number of resources in a block, K."""
        return self._codewords.shape[2]

    @property
    def bits_per_symbol(self) -> int:
        """The number of bits that one codeword carries, log2(M)."""
        return self.size.bit_length() - 1

    @property
    def load_factor(self) -> float:
        """The number of users per resource, J/K. It is also the mean energy of their superimposed codewords there."""
        return self.num_users / self.num_resources

    @property
    def factor_graph(self) -> np.ndarray:
        """The matrix of the factor graph, [K, J]. It is 1 where user j uses resource k, and 0 elsewhere."""
        return np.any(self._codewords != 0, axis=1).T.astype(int)

    @property
    def max_degree(self) -> int:
        """The largest number of users that share one resource."""
        return int(self.factor_graph.sum(axis=1).max())

    @property
    def needs_iterations(self) -> bool:
        """Whether some user has several resources. If not, the message passing algorithm is exact in one iteration."""
        return bool(self.factor_graph.sum(axis=0).max() > 1)

    @property
    def user_energy(self) -> np.ndarray:
        """The mean codeword energy of each user, [J]."""
        return np.sum(np.abs(self._codewords) ** 2, axis=2).mean(axis=1)

    @cached_property
    def distance(self) -> Distance:
        """The minimum Euclidean distance as the pair ``(value, is_exact)``. If not exact, it is an upper bound."""
        return min_distance(self._codewords)

    @property
    def min_distance(self) -> float:
        """The minimum Euclidean distance between two superimposed codewords ``Σ_j codewords[j, m_j]``.

        Where the exact search is out of reach, it is an upper bound, and a warning says so.
        """
        if not self.distance.is_exact:
            warn_user(
                f"The exact minimum distance of {self.num_users} users with M = {self.size} is out of reach, so "
                f"{self.distance.value:.4g} is an upper bound. The attribute `distance` gives it without this warning."
            )
        return self.distance.value

    @cached_property
    def min_product_distance(self) -> float:
        """The minimum product distance ``Π_k |x_k - x'_k|`` between two codewords x and x' of one user.

        The product is over the resources k on which the two differ. A larger value gives a lower BER in fading.
        """
        return merit.min_product_distance(self._codewords)

    @cached_property
    def diversity(self) -> int:
        """The diversity order: the fewest resources on which two codewords of one user differ.

        If each user has its own, independent fade on each resource, the BER falls as ``SNR^(-diversity)``.
        """
        return merit.diversity_order(self._codewords)

    @cached_property
    def papr_db(self) -> float:
        """The peak-to-average power ratio (PAPR) of the worst user's codewords, in dB.

        It is the user's largest ``|x_k|²`` over its mean on the resources that it uses, before any OFDM modulation.
        """
        return 10 * math.log10(merit.user_papr(self._codewords))

    @cached_property
    def superimposed_papr_db(self) -> float:
        """The peak-to-average power ratio of the sum of all users' codewords on a resource, in dB."""
        return 10 * math.log10(merit.superimposed_papr(self._codewords))

    @cached_property
    def fingerprint(self) -> str:
        """A digest of the codewords, rounded to nine decimals. Codebooks with the same fingerprint are equal."""
        rounded = np.rint(self._codewords.view(float) * 1e9).astype("<i8")
        return hashlib.sha256(repr(rounded.shape).encode() + rounded.tobytes()).hexdigest()[:16]

    def superimposed(self) -> np.ndarray:
        """Return all M^J sums of one codeword from each user, [M^J, K].

        In the number of a row, written in base M, the most significant digit is the index of user 0.
        """
        if self.size**self.num_users > 2**24:
            raise ValueError(f"{self.size}^{self.num_users} superimposed codewords are too many; the limit is 2^24.")
        return all_sums(list(self._codewords), (self.num_resources,))

    def to_dict(self) -> dict[str, Any]:
        """Return the codewords, their source and any private power fraction as plain data, for JSON."""
        stored = {"source": self.source, "real": self._codewords.real.tolist(), "imag": self._codewords.imag.tolist()}
        return stored if self.private_share is None else stored | {"private_share": self.private_share}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Codebook":
        """Build the codebook from the result of `to_dict`, without repeating its warnings."""
        codewords = np.array(stored["real"]) + 1j * np.array(stored["imag"])
        return cls(codewords, stored["source"], "JMK", direction="uplink", private_share=stored.get("private_share"))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Codebook is immutable. Make a new one with Codebook(array).")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        return f"<Codebook of J={self.num_users}, M={self.size}, K={self.num_resources}, from {self.source}>"


def is_built_in(name: str) -> bool:
    """Return whether this is the name of a built-in codebook or of a family, and so not a path."""
    return name.lower() in BUILTIN_CODEBOOKS or family_named(name) is not None


def _with_keys(source: str, keys: dict[str, object]) -> str:
    given = ", ".join(f"{name} = {shown(value)}" for name, value in keys.items() if value)
    return f"{source} with {given}" if given else source


def _from_record(text: str | None) -> dict[str, Any] | None:
    """Return a design's record from its JSON text. An unrelated variable may have the same name, and is ignored."""
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(record := json.loads(text or ""), dict) and isinstance(record.get("config"), dict):
            return record
    return None


CodebookLike: TypeAlias = Codebook | str | os.PathLike[str] | np.ndarray
