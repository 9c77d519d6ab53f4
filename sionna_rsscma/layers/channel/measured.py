"""A channel model together with its statistics, which follow the model when it is changed."""

import re
from collections.abc import Iterable
from contextlib import nullcontext, suppress

from sionna.phy.channel import ChannelModel
from sionna.phy.ofdm import ResourceGrid

from ..._support.user_warnings import warn_user
from ..core.compiling import under_xla
from .file import ChannelFile
from .model_state import ModelState
from .statistics import ChannelStatistics

_UNCHECKED_UNDER_XLA = (
    "Later draws of this channel model may differ from the first ones, on which its delays, its Doppler and its power "
    "were measured. Under XLA, they cannot be checked. Run some batches without jit_compile, where a mismatch gives a "
    "warning, and compile the function again after you change the model."
)


class MeasuredModel:
    """Measures a channel model on first use, and again whenever someone else has changed it.

    Attributes:
        model: The model to draw from. A `ChannelFile` has been fitted to the grid.
        statistics: The latest statistics. They are None until the model can be drawn from.
    """

    def __init__(self, model: ChannelModel, grid: ResourceGrid) -> None:
        self.model = model.on_grid(grid) if isinstance(model, ChannelFile) else model
        self.grid = grid
        self.statistics: ChannelStatistics | None = None
        self._state: ModelState | None = None
        self._is_frozen = False
        self._said: set[str] = set()

    def refresh(self) -> ChannelStatistics | None:
        """Return the statistics of the model as it is now, or the latest ones if it cannot be measured."""
        if not self._is_frozen and (state := ModelState(self.model)) != self._state:
            # A model with tensors of a trace may fail outside it. The check of its draws then stands in.
            with suppress(Exception) if state.is_traced else nullcontext():
                self.statistics = ChannelStatistics.of(self.model, self.grid) or self.statistics
            self.accept_own_changes()
        return self.statistics

    def accept_own_changes(self) -> None:
        """Call this after a draw, so that what the model did to its own counters does not count as a change."""
        if not self._is_frozen:
            self._state = ModelState(self.model)

    def freeze(self) -> None:
        """Keep the present statistics. Several threads may then draw from the model at once."""
        self._is_frozen = True

    @property
    def is_certain(self) -> bool:
        """Whether the statistics are known to hold for every draw, so that the draws need no check."""
        return self.statistics is not None and self.statistics.is_complete and not self._may_change_unseen

    @property
    def _may_change_unseen(self) -> bool:
        return self._state is not None and (self._state.is_traced or self._state.has_variables)

    def warn_if_unchecked(self) -> None:
        """Call this after a draw. Under XLA, it says what the user must do about a model that may surprise."""
        has_random_delays = self.statistics is not None and self.statistics.unseen_share > 0
        if (self._may_change_unseen or has_random_delays) and under_xla():
            self.warn([_UNCHECKED_UNDER_XLA])

    def warn(self, messages: Iterable[str]) -> None:
        """Give each of these warnings once. With a new topology for each batch, only their numbers would differ."""
        for message in messages:
            if (kind := re.sub(r"[-+]?\d[\d.e+-]*", "", message)) not in self._said:
                self._said.add(kind)
                warn_user(message)
