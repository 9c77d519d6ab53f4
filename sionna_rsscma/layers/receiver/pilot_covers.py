"""How the orthogonal pilots of an uplink's users are told apart, also where they share resource elements (REs).

A cover is a few neighbouring REs over which the users' pilots are orthogonal, as in the DMRS of 5G. Each user has one
unknown gain on each of its covers. Where no two users share an RE, each cover is a single one.
"""

from itertools import product

import numpy as np
import tensorflow as tf

from ..core.tensors import reshape_last

# The OFDM symbols and the subcarriers of a cover, from the smallest on.
_SHAPES = sorted(product(range(1, 5), range(1, 13)), key=lambda shape: (shape[0] * shape[1], shape[0]))
_ROUNDING = 1e-4
_NOT_ORTHOGONAL = (
    "An uplink's estimates need orthogonal pilots for every user. Users who share a resource element must share all "
    "their pilots' elements, with codes that are orthogonal over at most 4 OFDM symbols by 12 subcarriers. Give the "
    'ResourceGrid pilot_pattern="kronecker", or give each user another DMRS port with the same scrambling.'
)


class Covers:
    """The covers of pilots [users, pilot symbols, fft_size].

    Attributes:
        members: For each user, the indices of each cover's REs in the flattened pilot symbols, [covers, REs].
        lengths: For each user, the number of OFDM symbols that one cover spans.
        is_shared: Whether any cover has more than one RE.
    """

    def __init__(self, pilots: np.ndarray) -> None:
        self.pilots = pilots
        flat, is_own = pilots.reshape(len(pilots), -1), pilots != 0
        self.members, self.lengths = [], []
        for own in is_own:
            sharing = (is_own & own).any(axis=(1, 2))
            if not own.any() or (is_own[sharing] != own).any():
                raise ValueError(_NOT_ORTHOGONAL)
            members, length = _smallest_covers(flat[sharing], own)
            self.members.append(members)
            self.lengths.append(length)
        size = max(members.shape[1] for members in self.members)
        self.is_shared = size > 1
        # Each RE lies in one cover at most, so all users have the same partners there.
        self._partners = np.zeros((size, flat.shape[1]), int)
        self._weights = np.zeros((len(flat), size, flat.shape[1]), complex)
        for user, members in enumerate(self.members):
            own = flat[user, members]
            for index, partners in enumerate(members.T):
                self._partners[index, members] = partners[:, None]
                weights = own * own[:, index, None].conj() / np.sum(np.abs(own) ** 2, axis=1, keepdims=True)
                self._weights[user, index, members] = weights

    def project(self, values: tf.Tensor) -> tf.Tensor:
        """Return each user's part of values [batch, users or 1, antennas, pilot symbols, fft_size].

        On a cover with the pilots p, that is ``p·pᴴ·values/|p|²``. It is zero off the user's pilots.
        """
        if not self.is_shared:
            return values * (self.pilots != 0)[:, None].astype(float)
        flat = reshape_last(values, 2, [self._partners.shape[1]])
        terms = (
            tf.gather(flat, partners, axis=-1) * tf.constant(self._weights[:, None, index], values.dtype)
            for index, partners in enumerate(self._partners)
        )
        return reshape_last(sum(terms), 1, list(self.pilots.shape[1:]))

    def leakage(self, paths: np.ndarray, in_time: np.ndarray) -> np.ndarray:
        """Return the mean power that each user's channel adds to each other user's estimate, [estimated, other].

        It is not zero if the channel changes within a cover. The arguments are those of a `ChannelCovariance`, with
        ``in_time`` for the pilot symbols alone.
        """
        flat = self.pilots.reshape(len(self.pilots), -1)
        powers = np.zeros((len(flat), len(flat)))
        for user, members in enumerate(self.members):
            symbols, subcarriers = np.divmod(members, self.pilots.shape[2])
            across = np.einsum("pcm,pcn->cmn", paths[:, subcarriers], paths[:, subcarriers].conj())
            covariance = across * in_time[symbols[:, :, None], symbols[:, None]]
            own = flat[user, members]
            weights = flat[:, members] * own.conj() / np.sum(np.abs(own) ** 2, axis=1, keepdims=True)
            powers[user] = np.einsum("jcm,cmn,jcn->j", weights, covariance, weights.conj()).real / len(members)
        return np.maximum(powers, 0) * (1 - np.eye(len(flat)))


def _smallest_covers(pilots: np.ndarray, is_own: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the REs of each cover, and its length in time, for the users who share the REs ``is_own``."""
    places = np.flatnonzero(is_own)
    if len(pilots) == 1:
        return places[:, None], 1
    num_symbols, num_subcarriers = is_own.any(axis=1).sum(), is_own.any(axis=0).sum()
    for length, width in _SHAPES if num_symbols * num_subcarriers == len(places) else ():
        if not (num_symbols % length or num_subcarriers % width):
            tiles = places.reshape(-1, length, num_subcarriers // width, width)
            members = tiles.swapaxes(1, 2).reshape(-1, length * width)
            products = np.abs(np.einsum("icm,jcm->cij", pilots[:, members], pilots[:, members].conj()))
            if (products * (1 - np.eye(len(pilots)))).max() < _ROUNDING * products.max():
                return members, length
    raise ValueError(_NOT_ORTHOGONAL)
