"""What becomes of the messages of a link with a code or with sporadic users: goodput, retransmissions and misses."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...point import Point
from ..method import ACTIVITY_RATES, Interval, Row, rate_columns
from .batches import Outcome
from .measures import KINDS, Mean, Measure
from .tally import Tally, ratio_interval, trial_sums

# The name under which a record keeps these sums. No user's measure can have it.
PACKETS = "_packets"
# The start of the names of what waits for the next frame.
PENDING = "pending_"
# The rates of `Packets`, in the order of its sums.
_RATES = ("waste", "bler_undetected", "transmissions", *ACTIVITY_RATES)


def of_successive_frames(point: Point, one_frame: Callable[[int, dict[str, np.ndarray]], Outcome]) -> Outcome:
    """Return the outcome of a batch whose samples are runs of successive frames, with the counts of their messages.

    ``one_frame`` gets the frame's number, and the messages that wait for it. The messages that begin in a run's first
    `Point.frames_a_sample` frames count, and the run goes on until they have ended. Leaving the unfinished ones out
    would favour those that succeed early.
    """
    window = point.frames_a_sample
    pending: dict[str, np.ndarray] = {}
    counts: dict[str, np.ndarray] = {}
    probes = []
    for number in range(window + point.settings.most_transmissions - 1):
        outcome = one_frame(number, pending)
        facts = outcome.counts
        pending = {name.removeprefix(PENDING): one for name, one in facts.items() if name.startswith(PENDING)}
        is_counted = number - np.maximum(facts["transmissions"] - 1, 0) < window
        for name, values in _counts_of(outcome, is_counted, number < window):
            counts[name] = counts.get(name, 0) + values
        if number < window:
            probes.append(outcome.probes)
        if number + 1 >= window and not np.any(is_counted & (facts["transmissions"] > 0) & ~facts["has_ended"]):
            break
    by_frame = {name: np.stack([one[name] for one in probes], axis=1) for name in probes[0]}
    return Outcome(counts.pop("errors"), outcome.weights, by_frame, counts)


def counted(point: Point, outcome: Outcome) -> Outcome:
    """Return the outcome of independent frames, with the counts of their messages if the link has judged those."""
    return of_successive_frames(point, lambda *_: outcome) if outcome.counts else outcome


def tally_of(point: Point, outcome: Outcome) -> Tally:
    """Return the error counts of a batch."""
    counts = outcome.counts
    sent = (counts["messages"], counts["spent"]) if point.has_random_trials else None
    return Tally.of(outcome.errors, outcome.weights, point, counts.get("lost"), sent)


def take_measures(point: Point, outcome: Outcome) -> dict[str, Measure]:
    """Take all measures of a point on one batch. Those that the config names see each transmission by itself."""
    own: dict[str, Measure] = {}
    if point.code.is_coded or point.judges_messages:
        own[PACKETS] = Packets.taken(PACKETS, point, outcome)
    if outcome.counts:
        by_frame = {name: one.reshape(-1, *one.shape[2:]) for name, one in outcome.probes.items()}
        outcome = outcome._replace(probes=by_frame)
    return own | {name: KINDS.get(name, Mean).taken(name, point, outcome) for name in point.settings.taken_measures}


def _counts_of(outcome: Outcome, is_counted: np.ndarray, is_in_window: bool) -> Iterator[tuple[str, np.ndarray]]:
    facts, ended = outcome.counts, outcome.counts["has_ended"] & is_counted
    yield "errors", outcome.errors[:, :2] * ended
    is_wrong = outcome.errors[:, :2] > 0
    yield "messages", 1 * ended
    yield "lost", 1 * (ended & (is_wrong | ~facts["is_accepted"]))
    yield "undetected", 1 * (ended & is_wrong & facts["is_accepted"])
    yield "transmissions", facts["transmissions"] * ended
    yield "spent", 1 * is_counted
    if "is_active" in facts and is_in_window:
        active, found = facts["is_active"], facts["is_found"]
        yield "users", np.stack([active & ~found, active, found & ~active, ~active], axis=1).sum(axis=2)


@dataclass(frozen=True)
class Packets(Measure):
    """The sums for the rates of `_RATES`. The waste is the part of the frames' bits that delivers no message.

    Attributes:
        sums: For each rate, those of its events and of their squares, and the `trial_sums`, as [5, rates].
        peak: The most events of each rate in one sample.
    """

    sums: np.ndarray
    peak: np.ndarray

    @classmethod
    def taken(cls, name: str, point: Point, outcome: Outcome) -> Self:
        counts, bits = outcome.counts, point.message_bits
        once = np.broadcast_to(np.sign(bits), outcome.errors[:, :2].shape)
        messages, spent = counts.get("messages", once), counts.get("spent", once)
        weights = 1.0 if outcome.weights is None else outcome.weights[:, None]
        undelivered = spent - messages + counts.get("lost", outcome.errors[:, :2] > 0)
        pairs = [
            (undelivered * bits, spent * bits),
            (counts.get("undetected", 0 * once), messages),
            (counts.get("transmissions", once) - 1 * messages, messages),
        ]
        rows = [np.sum(one * weights, axis=(1, 2)) for pair in pairs for one in pair]
        rows += list(counts.get("users", np.zeros((len(once), 4))).T)
        events, trials = np.array(rows[::2]), np.array(rows[1::2])
        sums = np.vstack([events.sum(axis=1), np.sum(events**2, axis=1), trial_sums(events, trials)])
        return cls(len(once), sums, events.max(axis=1, initial=0))

    def interval(self, rate: str, frame_size: float, most: float = 1.0) -> Interval:
        """Return one of the rates with its 95% confidence interval. A frame has ``frame_size`` trials of it."""
        place = _RATES.index(rate)
        total, squares, *trials = self.sums[:, place].tolist()
        # As for a BLER, the burst that has not been seen shrinks from a whole frame as more are seen.
        unseen = max(self.peak[place], frame_size / (1 + (total**2 / squares if total else 0)))
        return ratio_interval(self.frames, total, squares, unseen, trials, most=most)

    def columns(self, name: str, point: Point) -> Row:
        settings, num_messages = point.settings, int(np.count_nonzero(point.message_bits))
        rates = {}
        if point.code.has_crc:
            rates["bler_undetected"] = self.interval("bler_undetected", num_messages)
        if point.code.is_coded:
            more = settings.most_transmissions - 1
            mean, low, high = self.interval("transmissions", num_messages * more, more) if more else (0, 0, 0)
            rates["transmissions"] = (1 + mean, 1 + low, 1 + high)
        if settings.detects_activity:
            rates |= {rate: self.interval(rate, point.codebook.num_users) for rate in ACTIVITY_RATES}
        return rate_columns(rates, rates.values())

    def goodput_ends(self, point: Point, goodput: float) -> Row:
        """Return the two ends of the 95% confidence interval of this goodput."""
        waste, least, most = self.interval("waste", point.frame_bits[0])
        full = float(point.frame_bits[0] / point.spent_res)
        low, high = np.clip(goodput + full * (waste - np.array([most, least])), 0, full).tolist()
        return {"goodput_low": low, "goodput_high": high}
