"""Averages the conditional BERs over the fading, the oscillators and the symbols."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support.user_warnings import warn_user
from ..system.frame.modes import mode_fractions
from ..system.power_search import search_power_fraction
from .conditional import paper_ber
from .draws import NUM_ROWS, Batch
from .groups import groups_of
from .limits import LOOSE_BOUND
from .link import Link
from .refined import refined_ber

_USUAL_REL_SE = 0.02
_SEARCH_DRAWS = 4096
_SEARCH_NEIGHBORS = 16
_SEARCH_SEED_OFFSET = 2**64
# The reference paper's bound on its own link: the channels in a row, and the fewest and the most batches.
_PAPERS_CHANNELS = 8
_PAPERS_BATCHES = (16, 1024)
# The same elsewhere. The budget is in draws of a simple link, at the usual standard error.
_CHANNELS = 4
_FEWEST_DRAWS = 4096
_BUDGET = 2**17
# Without the private streams, the refined analysis can take about this many times as many draws.
_COMMON_ONLY_GAIN = 4
_ENTRIES_A_BATCH = 2**21


class Estimate(NamedTuple):
    """The overall, the common, the private and each user's BER, and their standard errors relative to them."""

    mean: np.ndarray
    relative_se: np.ndarray


@dataclass(frozen=True)
class Estimator:
    """One of the two analyses of one link."""

    link: Link
    refined: bool
    num_neighbors: int
    seed: int

    @property
    def _is_papers_bound(self) -> bool:
        return self.link.is_papers and not self.refined

    @cached_property
    def _band_entries(self) -> int:
        """The size of the largest array that the interference needs for one draw."""
        link = self.link
        num_tx = len(link.receivers[0].cfos)
        has_own_rows = bool(link.cfo_spread or link.phase_noise or not link.knows_phase)
        of_rows = has_own_rows * link.codebook.num_resources * max(num_tx, link.codebook.num_resources) // _CHANNELS
        return link.has_ici * link.fft_size * max(link.num_rx_ant * max(num_tx, link.num_rx_ant), of_rows)

    @cached_property
    def _shape(self) -> tuple[int, int]:
        if self._is_papers_bound:
            return NUM_ROWS, _PAPERS_CHANNELS
        entries = max(self._band_entries, (self.link.num_rx_ant * self.link.codebook.num_resources) ** 2)
        return int(np.clip(_ENTRIES_A_BATCH // (_CHANNELS * entries), 2, NUM_ROWS)), _CHANNELS

    def _batches(self, rel_se: float) -> tuple[int, int]:
        """Return the fewest batches, and the most with both streams. The latter grows with the precision asked for."""
        if self._is_papers_bound:
            return _PAPERS_BATCHES
        link = self.link
        draws = math.prod(self._shape) * len(link.strata(0.5))
        fewest = math.ceil(_FEWEST_DRAWS / draws)
        # These are about the times of a draw, relative to one of the reference paper's link. An uplink may take longer.
        cost = 1 + (link.receiver == "joint") / 2 + self._band_entries / 2048
        cost += sum(group.search_cost for group in groups_of(link.codebook))
        if link.is_uplink:  # Its antennas cannot be combined to one.
            cost *= (1 + 2 * link.num_rx_ant) / 9
        return fewest, max(fewest, math.ceil(_BUDGET * max(1, (_USUAL_REL_SE / rel_se) ** 2) / (draws * cost)))

    def errors(self, no: float, share: float, number: int, wants_private: bool = True) -> np.ndarray:
        """Return independent estimates [rows, 2, J] of each user's common and private errors, in symbols per block."""
        book = self.link.codebook
        batch = Batch(self.link, no, self.seed, number, self._shape, self._is_papers_bound)
        conditional = refined_ber if self.refined else paper_ber
        errors = np.zeros((self._shape[0], 2, book.num_users))
        for stratum in self.link.strata(share):
            if wants_private or stratum.amplitudes[0]:
                rates = conditional(batch, stratum, self.num_neighbors, wants_private).mean(axis=1)
                counts = stratum.fraction * np.array(stratum.receiver.users)
                common = rates[:, : min(book.num_resources, book.num_users)]
                errors[:, 0, : common.shape[1]] += common * counts[: common.shape[1]]
                errors[:, 1] += rates[:, book.num_resources :] * counts
        return errors

    def _estimate(self, whole: list[np.ndarray], common_only: list[np.ndarray], clip: bool = False) -> Estimate:
        """Combine batches with both streams and batches with one."""
        stands_for = np.array([[1], [1 + len(common_only) / len(whole)]])
        rates = self.link.rates(np.concatenate(whole + common_only) * stands_for, clip)
        strata = np.split(rates, [len(whole) * self._shape[0]]) if common_only else [rates]
        mean = rates.mean(axis=0)
        # Relative to the mean, the squares of very small BERs do not underflow.
        variance = sum(len(rows) * np.var(rows / np.maximum(mean, 1e-300), axis=0, ddof=1) for rows in strata)
        return Estimate(mean, np.sqrt(variance) / len(rates))

    def __call__(self, no: float, share: float, rel_se: float, clip: bool) -> Estimate:
        """Add batches until each stream's standard error is ``rel_se`` of its BER, or until the budget ends.

        ``clip`` changes the result alone, and not the draws.
        """
        fewest, most = self._batches(rel_se)
        # The common stream of SIC needs no competitors, so it can go on by itself.
        can_split = self.refined and self.link.receiver != "joint"
        whole = [self.errors(no, share, number) for number in range(fewest)]
        common_only: list[np.ndarray] = []
        while True:
            estimate = self._estimate(whole, common_only)
            done = len(whole) + len(common_only)
            is_short = estimate.relative_se[:3] > rel_se
            if not is_short.any() or len(whole) + len(common_only) / _COMMON_ONLY_GAIN >= most:
                # A phase that the receiver does not know can turn most bits over, and the refinement predicts that.
                return self._estimate(whole, common_only, clip and (self.link.knows_phase or not self.refined))
            if can_split and not is_short[2]:
                common_only += [self.errors(no, share, number, False) for number in range(done, done + 1 + done // 16)]
            else:
                whole += [self.errors(no, share, number) for number in range(done, done + 1 + done // 32)]

    def share(self, no: float, power: str | float) -> float:
        """Return the private power fraction that ``power`` stands for. It is NaN without joint blocks."""
        if not mode_fractions(self.link.alpha).joint:
            return math.nan
        if power == "mmf":
            return self.link.mmf_share(no)
        if power != "optimal":
            return float(power)
        other = replace(self, seed=self.seed + _SEARCH_SEED_OFFSET)
        share = other._best_share(no)
        if self.refined or other._rough_ber(no, share) <= LOOSE_BOUND:
            return share
        # The bound counts only single SIC errors. So it seems to fall at large fractions, where several occur at once.
        warn_user(
            f"Where the union bound is above {LOOSE_BOUND:g}, it is no guide to the best power allocation. There the "
            "refined analysis has chosen the private power fraction, and the BER is the bound at that fraction."
        )
        return replace(other, refined=True, num_neighbors=_SEARCH_NEIGHBORS)._best_share(no)

    def _rough_ber(self, no: float, share: float) -> float:
        """Return the overall BER from a few draws. It is not clipped, since a search needs its slope."""
        numbers = range(math.ceil(_SEARCH_DRAWS / math.prod(self._shape)))
        return float(self._estimate([self.errors(no, share, number) for number in numbers], []).mean[0])

    def _best_share(self, no: float) -> float:
        return search_power_fraction(lambda shares: np.array([self._rough_ber(no, share) for share in shares]))
