"""The interface of a multi-user detector as a part of a link, and the registry that lists the detectors."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ...._support.parts import F, Part, Registry

if TYPE_CHECKING:
    from ....codebook import Codebook
    from ..block_detector import BlockDetector
    from ..front_end import FrontEnd


class Detector(Part, ABC):
    """A multi-user detector's keys and limits, and how to build it."""

    role = "detector"
    # Whether its decisions are close to the maximum-likelihood ones, which the analysis predicts.
    is_near_ml = False

    @property
    def iterations(self) -> int:
        """The number of its iterations, which sets the memory of a gradient through it."""
        return 1

    def table_size(self, codebook: Codebook, detects_common: bool) -> int:
        """Return about how many values it holds for each resource of a block. That sets the size of a batch."""
        return codebook.size * (codebook.max_degree + detects_common)

    def warning(self, codebook: Codebook, detects_common: bool, num_antennas: int) -> str | None:
        """Return a warning if it is known to have an error floor on blocks with this many antennas."""
        return None

    def check(self, codebook: Codebook, detects_common: bool) -> None:
        """Raise `ValueError` if the codebook is too large. With ``detects_common``, it gets the common streams too."""

    def gains_from_kernel(self, codebook: Codebook) -> bool:
        """Return whether the Numba back end is faster than XLA for this codebook, so that ``auto`` should choose it."""
        return True

    @abstractmethod
    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        """Return the detector for the blocks of this front end. With ``backend="numba"``, it may call a CPU kernel."""


def without_private_stream(point: Any) -> str | None:
    """The ``unused_when`` of a detector's key: a frame without a private stream needs no multi-user detector."""
    return None if point.layout.num_private_blocks else f"alpha = {point.settings.alpha:g}, which has no private stream"


class _UsersDetector(Detector):
    """A detector from a plugin."""

    def gains_from_kernel(self, codebook: Codebook) -> bool:
        return False

    def build(self, front_end: FrontEnd, backend: str) -> BlockDetector:
        from ..plugin_detector import PluginBlockDetector

        assert self.plugin is not None
        return PluginBlockDetector(front_end, self.plugin, self.chosen)


DETECTORS: Registry[Detector] = Registry(Detector, _UsersDetector)  # type: ignore[type-abstract]


def register_detector(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own multi-user detector a name, for ``detector`` in the layers and in `eval`.

    Your detector works on blocks ``y = Σ_s h_s·x_s + CN(0, 1)``. The link gives it both directions, precoding, the
    cancellation of the common stream and of inter-carrier interference, and the LLRs for outer iterations.

    Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function, which gets tensors for n blocks:

    - ``y``, [n, antennas, K], with noise of variance 1. Where all streams share one channel, the antennas are already
      combined to one;
    - ``h``, [n, antennas, S, K], each stream's gain. The S streams are the J private ones. With the joint receiver, and
      in the first step of soft SIC, the K common ones follow;
    - ``symbols``, [S, M, K], each stream's alphabet. It is zero on the resources where the stream is silent;
    - ``prior``, [n, S, M], each symbol's prior as logits. It is zero unless a decoder gives feedback.

    That function returns each symbol's posterior as logits, [n, S, M]. They include the prior. It may have an attribute
    ``ops`` for the column ``detector_ops``: its operations for one block, or a function ``(num_antennas, symbols)``
    that returns them.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_detector("single-user")
        ... def single_user():
        ...     def detect(y, h, symbols, prior):  # It ignores the other users.
        ...         error = y[:, :, None, None] - h[:, :, :, None] * symbols
        ...         return prior - tf.reduce_sum(tf.abs(error) ** 2, axis=(1, 4))
        ...     return detect
        >>> rs.RSSCMALink(codebook="ofdma", detector="single-user")(2, 30.0)[1].shape.as_list()
        [2, 512]
    """
    return DETECTORS.register(name, replace)
