"""Opens the folders of formats 1 to 3, and decides which of their records a run may go on from.

`earlier_releases` has the frozen rules that name and judge their points.
"""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property

import numpy as np

from ...system.frame import FrameLayout
from ..config.config import Config
from ..methods.method import Stored
from ..point import Point
from ..settings import FILE_KEYS
from .earlier_releases import DEFAULTS, StoredPoint, fault_of


def stored_point(point: Point, config: Config) -> StoredPoint:
    """Return what release 0.3.0 would have stored of this point of the config."""
    keys = config.fixed | config.cases.get(point.case, {}) | dict(point.labels)
    # None stands for the default, except in a plugin's key.
    given: Stored = {name: value for name, value in keys.items() if value is not None or "." in name}
    return StoredPoint(
        **{name: value for name, value in given.items() if name in DEFAULTS},
        given=given,
        own_keys={*dict(point.labels), *point.own_effort},
        sizes=point.codebook.codewords.shape,
        fingerprint=point.codebook.fingerprint,
        file=point.file,
        listed_plugins=config.plugins,
    )


def earlier_requests(config: Config) -> dict[str, Point]:
    """Return the config's points by their `StoredPoint.request`. Those that need a later key are left out."""

    def needs_later_key(point: Point) -> bool:
        later = point.settings.changed.keys() - DEFAULTS.keys() - set(FILE_KEYS)
        return any("." not in key and not point.settings.about(key).effort for key in later)

    return {stored_point(point, config).request: point for point in config.points if not needs_later_key(point)}


@dataclass(frozen=True, eq=False)
class EarlierPoint(Point):
    """A point with the digests and the frame that it had up to release 0.3.0. It can be shown, but cannot run."""

    stored: StoredPoint = field(kw_only=True)

    @cached_property
    def key(self) -> str:
        return self.stored.key

    @cached_property
    def request(self) -> str:
        return self.stored.request

    @cached_property
    def layout(self) -> FrameLayout:
        keys = self.settings
        has_data = ~np.isin(np.arange(self.stored.frame.symbols), keys.pilot_symbols)
        return FrameLayout(has_data[:, None] & keys.used_subcarriers, self.codebook, keys.alpha, keys.mapping)


def _earlier_point(point: Point, config: Config) -> EarlierPoint:
    stored = stored_point(point, config)
    # The config's reader may have filled in a default of today.
    for key in ("interpolation", "power", "normalize_channel"):
        if key in point.settings.changed:
            point = point.with_value(key, getattr(stored, key))
    return EarlierPoint(**{one.name: getattr(point, one.name) for one in fields(Point)}, stored=stored)


def migrate(state: Stored, config: Config) -> Config:
    """Bring the content of a ``state.json`` up to date in place, and return the config with the points that ran.

    Each record that an earlier release had wrong gets the reason as its ``outdated``.
    """
    version = state["format_version"]
    points = [_earlier_point(point, config) for point in config.points] if version <= 3 else []
    if version == 1:
        # With Sionna's decoder, a resumed run ends where release 0.1.0 would have.
        state["decoders"] = {point.key: "tensorflow" for point in points if point.stored.coderate < 1}
    for name in ("finished", "unfinished"):
        records = _from_format_1(state[name], points) if version == 1 else state[name]
        # A resumed folder of any format may hold records that an earlier release wrote.
        state[name] = {key: _completed(record) for key, record in records.items()}
        for point in points:
            if record := state[name].get(point.key):
                record["outdated"] = record.get("outdated") or fault_of(point.stored, record, version)
    return replace(config, points=list(points)) if points else config


def _from_format_1(records: dict[str, Stored], points: list[EarlierPoint]) -> dict[str, Stored]:
    """Return each point's record under its key of format 2, with the seed and the effort of its power search."""
    migrated = {}
    for point in points:
        old = point.stored
        # Cases that differed in effort alone shared one record.
        if record := records.get(old.digest(dict(point.labels), old.fingerprint)):
            # Keys without an effect were part of the seed.
            seed = int(old.digest((), old.fingerprint), 16)
            search_bits = min(old.max_bits, 2 * 10**7) if old.power == "optimal" and old.frame.joint else 0
            migrated[old.key] = record | {"stream": seed, "search_bits": search_bits} if old.is_simulated else record
    return migrated


def _completed(record: Stored) -> Stored:
    """Return a record with the fields that its release did not have."""
    if "tally" not in record:
        return record
    measures = record.get("measures", {})
    if "ser" in measures:
        measures = measures | {"ser": completed_tally(measures["ser"])}
    tally = record["tally"] and completed_tally(record["tally"])
    # Sionna's decoder was once the only one.
    return {"decoder": "tensorflow", **record, "tally": tally, "measures": measures}


def completed_tally(tally: Stored) -> Stored:
    """Return a stored tally with the sums that formats 1 and 2 did not keep.

    They get the values that give the widest confidence intervals which the other counts allow.
    """
    totals = np.array(tally["by_user"])
    peaks = np.minimum(totals, tally["peak"][0])
    lost = sum(tally["bad_messages"])
    most = 2 * len(totals)
    widest = {
        "weight": np.full(len(totals), tally["frames"]),
        "bad_message_squares": max(0, (most + 1) * lost - most * tally["bad_frames"][0]),
        "bad_message_peak": min(lost, most),
        "user_errors": totals * tally["bit_errors"][0] / max(tally["total"][0], 1e-300),
        "user_bad_frames": np.ceil(totals / np.maximum(peaks, 1e-300)),
        "user_squares": np.minimum(totals * peaks, tally["squares"][0]),
        "user_peak": peaks,
    }
    # Nothing tells whose messages were lost, unless none was.
    if not lost:
        widest["user_bad_messages"] = np.zeros((2, len(totals)))
    return {name: np.asarray(value).tolist() for name, value in widest.items()} | tally


def why_outdated(record: Stored, old: EarlierPoint, new: Point, config: Config, format_version: int) -> str | None:
    """Return why the ``new`` point of this config must not go on from the record of the ``old`` one, or None.

    Beside the faults that a folder shows, there are those that depend on a plugin's code or on a codebook's file.
    """
    # The new config may leave a key at a default that has changed, where the old one gave that value.
    if reason := record["outdated"] or fault_of(stored_point(new, config), record, format_version):
        return reason
    if format_version <= 2 and old.stored.plugins:
        return "up to release 0.2.0 a compiled plugin could repeat one random draw in every iteration of a loop"
    if new.settings.power != old.stored.power:
        return "up to release 0.3.0 a designed codebook ran without its private power fraction"
    if (new.settings.normalize_channel or False) != old.stored.normalize_channel:
        return "up to release 0.3.0 a channel file kept its path loss by default, which normalize_channel = false does"
    return "their frames now hold another number of bits" if (old.frame_bits != new.frame_bits).any() else None
