"""One message's block error rates, in the form that Sionna's `PHYAbstraction` loads."""

import math
import re
from collections.abc import Sequence

from ..methods.method import MESSAGE_STEMS, Row, Stored
from ..point import Point

# Sionna interpolates between code block sizes, and these are the ends of its range.
_SIZES = (24, 8448)
# The step of the grid on which Sionna looks the SNR up.
_STEP_DB = 0.1


def message_bits(point: Point, column: str) -> int:
    """Return the information bits of the message whose BLER is in this column, or 0 if the point lacks it."""
    if not (match := re.fullmatch(rf"({'|'.join(MESSAGE_STEMS)})_(\d+)", column)):
        raise ValueError(f'column must name one message, such as "{MESSAGE_STEMS[1]}_0"; got {column!r}.')
    bits = point.message_bits[MESSAGE_STEMS.index(match[1])]
    return int(bits[int(match[2])]) if point.code.is_coded and int(match[2]) < len(bits) else 0


def mcs_entry(rows: Sequence[Row], column: str, bits: int) -> Stored:
    """Return the table of one modulation and coding scheme (MCS), from the rows of its curve."""
    by_snr = {row["snr_db"]: _rate(row, column) for row in sorted(rows, key=lambda row: row["snr_db"])}
    first, bler = next(iter(by_snr.items()))
    # Below a table's first SNR, Sionna would keep its first BLER, which is too low there.
    by_snr = {first - 2 * _STEP_DB: 1.0, first - _STEP_DB: bler} | by_snr
    sizes = sorted({bits, *_SIZES})
    return {"CBS": {size: {"BLER": list(by_snr.values())} for size in sizes}, "SNR_db": list(by_snr)}


def _rate(row: Row, column: str) -> float:
    """Return the BLER, or the middle of its interval if it is 0 or 1. Sionna cannot interpolate a curve of those."""
    if 0 < row[column] < 1:
        return row[column]
    middle = (row[f"{column}_low"] + row[f"{column}_high"]) / 2
    # An earlier release kept no interval. Without an event, it is about 3.7 events wide.
    return abs(row[column] - min(0.5, 1.85 / row["frames"])) if math.isnan(middle) else middle
