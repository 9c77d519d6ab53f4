"""The interface of a precoder as a part of a link, and the registry that lists the precoders."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from ...._support.parts import F, Part, Registry

if TYPE_CHECKING:
    from ....system.frame import FrameLayout
    from ..beams import BeamRule


class Precoder(Part):
    """A rule for the beams: its keys, its limits, and how to build it."""

    role = "precoder"

    def check(self, frame: FrameLayout, num_tx_ant: int) -> None:
        """Raise `ValueError` if it cannot serve this frame's users with so many antennas."""

    def check_rank_one(self, frame: FrameLayout) -> None:
        """Raise `ValueError` if it is of no use where all users have the same channel, as in AWGN."""

    def build(self, precision: str) -> BeamRule:
        """Return the function from what the base station knows to the directions of the beams."""
        raise NotImplementedError


class _UsersPrecoder(Precoder):
    """A precoder from a plugin."""

    def build(self, precision: str) -> BeamRule:
        from ..plugin import PluginBeams

        assert self.plugin is not None
        return PluginBeams(self.plugin, self.chosen, precision)


PRECODERS = Registry(Precoder, _UsersPrecoder)


def register_precoder(name: str, *, replace: bool = False) -> Callable[[F], F]:
    """Return a decorator that gives your own beams a name, for ``precoder`` in the layers and in `eval`.

    Put the decorator on a factory. Each of its arguments becomes a key called ``name.argument``, except for
    ``precision``, which it gets if it names it. The factory returns a function, which gets:

    - ``h``, [n, U, num_tx_ant]: for each of n resource elements, the channels of the U users on it, as the base station
      knows them. A user receives ``h·w`` of a beam w, without a conjugate. U is the same within one call;
    - ``no``, the noise variance, a scalar;
    - and, if its signature names it, ``err_var``, [n, U]: the variance of the error in each entry of that user's h.

    That function returns the private beams as the columns of [n, num_tx_ant, U]. It may return a pair instead, whose
    second entry is the common beam, [n, num_tx_ant]. Every beam is then scaled to unit norm.

    Args:
        name: A letter, followed by letters, digits, ``-`` or ``_``.
        replace: Take the name from another factory of yours. Running the same definition again never needs this.

    Example:
        >>> import tensorflow as tf
        >>> import sionna_rsscma as rs
        >>> @rs.register_precoder("equal-gain")
        ... def equal_gain():
        ...     return lambda h, no: tf.linalg.adjoint(tf.sign(h))
        >>> rs.RSSCMALink(num_tx_ant=2, precoder="equal-gain", power=0.3)(2, 30.0)[1].shape.as_list()
        [2, 640]
    """
    return PRECODERS.register(name, replace)
