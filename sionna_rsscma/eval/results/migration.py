"""Reads the points and the records of formats 1 to 3 as releases 0.1.0 to 0.3.0 meant them.

The rules here are frozen: they must not follow the code of later releases.
"""

import hashlib
import json
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Self

import numpy as np

from ...system.frame import FrameLayout
from ..config.config import Config
from ..config.sources import EARLIER_DEFAULTS
from ..point import Point
from ..settings import FILE_KEYS

# A record as ``state.json`` holds it.
StoredRecord = dict[str, Any]
_EFFORT_KEYS = ("rel_error", "stop_on", "max_bits", "batch_size", "measures", "backend")


@dataclass(frozen=True, eq=False)
class EarlierPoint(Point):
    """A point with the digests and the frame that it had up to release 0.3.0.

    Attributes:
        given: The values that its config gives, by name.
    """

    given: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, point: Point, config: Config) -> Self:
        """Return what release 0.3.0 would have made of this point of the config."""
        labels = dict(point.labels)
        given = config.fixed | config.cases.get(point.case, {}) | labels
        # A config may have filled in a default of today.
        for key in ("interpolation", "power"):
            if key in point.settings.changed and given.get(key) is None:
                point = point.with_value(key, EARLIER_DEFAULTS[key])
        return cls(**{one.name: getattr(point, one.name) for one in fields(Point)}, given=given)

    @cached_property
    def values(self) -> dict[str, Any]:
        """The value of each key that it reads, with the defaults of release 0.3.0."""
        return self.settings.in_use | self._with_earlier_defaults

    @property
    def _with_earlier_defaults(self) -> dict[str, Any]:
        return {
            name: default if self.given.get(name) is None else self.given[name]
            for name, default in EARLIER_DEFAULTS.items()
        }

    def digest(self, efforts: set[str], *contents: str) -> str:
        """Return the digest of these contents, and of the keys off their defaults. It takes only these effort keys."""
        chosen = dict(self._named_by)
        chosen |= self._with_earlier_defaults
        for name in (*FILE_KEYS, *set(_EFFORT_KEYS) - efforts):
            chosen.pop(name, None)
        chosen = {name: value for name, value in chosen.items() if (name, value) not in EARLIER_DEFAULTS.items()}
        return hashlib.sha256(json.dumps([chosen, *contents], sort_keys=True).encode()).hexdigest()[:24]

    @property
    def _efforts(self) -> set[str]:
        return {*dict(self.labels), *self.own_effort}

    @property
    def _files(self) -> list[str]:
        return [self.file.digest] if self.file else []

    @cached_property
    def key(self) -> str:
        plugins = [plugin.digest for plugin in self.plugins]
        return self.digest(self._efforts, self.codebook.fingerprint, *self._files, *plugins)

    @cached_property
    def request(self) -> str:
        """What the user asked for. The family ``noma`` counts by its sizes, because its default powers have changed."""
        codebook = str(self.codebook.codewords.shape) if self.has_default_noma else self.codebook.fingerprint
        return self.digest(self._efforts, codebook, *self._files)

    @property
    def has_default_noma(self) -> bool:
        """Whether the codebook is of the family ``noma``, with its default powers."""
        return self.settings.codebook == "noma" and not self.settings.user_powers_db

    @cached_property
    def layout(self) -> FrameLayout:
        return self.layout_at(self.settings.alpha)

    def layout_at(self, alpha: float) -> FrameLayout:
        """Return the frame at this α. By default it had the fewest symbols, up to 14, that came closest to α."""
        settings, pilots = self.settings, self.settings.pilot_symbols
        used = settings.used_subcarriers
        joint = min(alpha, 1 - alpha) / max(alpha, 1 - alpha)

        def rounding(length: int) -> float:
            blocks = (length - len(pilots)) * (used.sum() // self.codebook.num_resources)
            return round(abs(round(joint * blocks) / blocks - joint), 9) if blocks > 0 else np.inf

        least = max(pilots, default=0) + 1
        length = settings.num_ofdm_symbols or min(range(least, max(least + 1, 14) + 1), key=rounding)
        step = length - len(pilots)
        while True:
            has_data = ~np.isin(np.arange(length), pilots)
            layout = FrameLayout(has_data[:, None] & used, self.codebook, alpha, settings.mapping)
            if settings.num_ofdm_symbols or all(k >= 12 for k, _ in self.code_sizes(layout)):
                return layout
            length += step

    def code_sizes(self, layout: FrameLayout) -> list[tuple[int, int]]:
        """Return k and n of each stream's code, as if its message were one code block. Without a code, it is empty."""
        rate = self.settings.coderate
        lengths = [n for n in (layout.common_length, layout.private_length) if n and rate < 1]
        return [(min(max(round(n * rate), -(-n // (3 if rate >= 1 / 3 else 5))), n * 948 // 1024), n) for n in lengths]


def from_format_1(records: dict[str, StoredRecord], points: list[EarlierPoint]) -> dict[str, StoredRecord]:
    """Return the records with each point's under its key of format 2, and with the fields that format 1 lacked."""
    migrated = {}
    for point in points:
        # Cases that differed in effort alone shared one record.
        if (record := records.get(point.digest(set(dict(point.labels)), point.codebook.fingerprint))) is None:
            continue
        record = migrated[point.key] = dict(record)
        if record["tally"] is not None or record["prediction"] is None:
            # Keys without an effect were part of the seed.
            record["stream"] = int(point.digest(set(), point.codebook.fingerprint), 16)
            record["search_bits"] = min(point.values["max_bits"], 2 * 10**7) if point.searches_power else 0
        if tally := record["tally"]:
            record["tally"] = {**tally, "weight": [tally["frames"]] * len(tally["by_user"])}
    return migrated
