"""The table of each curve's crossing of a target."""

import math
from typing import Any

import numpy as np

from ..._support.values import shown
from ..config.target import Target
from ..point.settings import LEVEL_KEYS
from .crossing import CROSSES, FLOOR, NO_VALUES, Samples, find_crossing
from .curves import Curve
from .rows import Rows

GAIN = "gain_db"
ENDS = ("", "_low", "_high")


def samples_of(curve: Curve, column: str) -> Samples:
    """Return a curve's values of one error rate, without the points that lack it."""
    table = np.array([curve.x, *([row[column + end] for row in curve.rows] for end in ENDS)], float)
    return Samples._make(table[:, ~np.isnan(table).any(axis=0)])


class Crossings(Rows):
    """Where each curve crosses a target, with one row for each curve. `Results.crossing` returns it.

    Its columns are the curve's swept keys, and then:

    - x under its own name, such as ``ebno_db``, with the 95% confidence interval ``ebno_db_low`` to ``ebno_db_high``;
    - ``gain_db``, with ``_low`` and ``_high``: the dB that the curve needs less than the first. It is NaN unless x is
      Eb/N0 or the SNR;
    - ``outcome``: ``crosses``, ``error floor``, ``stays above``, ``stays below`` or ``no values``. Only the first has
      an x;
    - ``floor``: the error rate at the last point of a curve that has ended on an error floor above the target.

    Printing it gives a table.
    """

    def __init__(self, curves: list[Curve], x: str, target: Target) -> None:
        self.x = x
        self.target = target
        self._keys = list(dict.fromkeys(key for curve in curves for key in curve.labels))
        own = [name + end for name in (x, GAIN) for end in ENDS]
        self.columns = [*self._keys, *own, "outcome", "floor"]
        self.rows = []
        self._spans = [f"from {x} = {curve.x[0]:.4g} to {curve.x[-1]:.4g}" for curve in curves]
        found = [find_crossing(samples_of(curve, target.column), target.level, x in LEVEL_KEYS) for curve in curves]
        for curve, one in zip(curves, found, strict=True):
            gains: tuple[float, ...] = (math.nan,) * 3
            if x in LEVEL_KEYS:
                first = found[0]
                gain = first.x - one.x
                # The two curves have independent errors.
                less, more = (
                    math.hypot(first.x - first.low, one.high - one.x),
                    math.hypot(first.high - first.x, one.x - one.low),
                )
                gains = (gain,) * 3 if one is first or math.isnan(gain) else (gain, gain - less, gain + more)
            values = dict(zip(own, (one.x, one.low, one.high, *gains), strict=True))
            self.rows.append({**curve.labels, **values, "outcome": one.outcome, "floor": one.floor})

    def __repr__(self) -> str:
        x, has_gains = self.x, self.x in LEVEL_KEYS and len(self.rows) > 1
        digits = ".2f" if x in LEVEL_KEYS else ".4g"
        lines = [[*self._keys, x, "95% CI", *["gain (dB)"] * has_gains, ""]]
        for row, span in zip(self.rows, self._spans, strict=True):
            value, low, high = ("" if math.isnan(row[x + end]) else format(row[x + end], digits) for end in ENDS)
            gain = "" if math.isnan(row[GAIN]) else f"{row[GAIN]:+.2f}"
            keys = (shown(row[key]) for key in self._keys)
            lines.append([*keys, value, low and f"{low} to {high}", *[gain] * has_gains, self._remark(row, span)])
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        table = ("  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)
        return "\n".join([f"Where {self.target.column} crosses {self.target.level:g}:", *table])

    def _remark(self, row: dict[str, Any], span: str) -> str:
        if row["outcome"] == FLOOR:
            return f"never: its error floor is {row['floor']:.1e}"
        if row["outcome"] == CROSSES:
            return "a point beside the crossing has no errors" if math.isnan(row[self.x]) else ""
        return f"no {self.target.column} to compare" if row["outcome"] == NO_VALUES else f"{row['outcome']} it {span}"

    @property
    def imprecise(self) -> list[dict[str, Any]]:
        """The rows that cross, but whose confidence interval is wider than the target's tolerance."""

        def is_tight(row: dict[str, Any]) -> bool:
            x, low, high = (row[self.x + end] for end in ENDS)
            return not math.isnan(x) and high - low <= 2.2 * self.target.half_width(self.x, x)

        return [row for row in self.rows if row["outcome"] == CROSSES and not is_tight(row)]
