"""Random pairs of keys at high SNR in both domains, which must agree or warn: ``python -m benchmarks.pairs``."""

import argparse
import sys

from .common import print_row

# isort: split
import numpy as np

from sionna_rsscma.eval import ConfigError, run
from tests.pairs import SMALL, assert_sound, on, random_pairs
from tests.support import standard_error

HIGH_SNR = SMALL | {"cyclic_prefix": 16, "ebno_db": 35, "max_bits": 2e6}


def outcome(pair: dict) -> str:
    rows, warnings = [], []
    for domain in ("frequency", "time"):
        with warnings.catch_warnings(record=True, action="always") as caught:
            try:
                rows += run(on(HIGH_SNR, pair) | {"domain": domain}, progress=False).rows
            except ConfigError as error:
                warnings.append(str(error))
                continue
        assert_sound(rows[-1], pair)
        warnings += [
            str(one.message) for one in caught if one.category is UserWarning and "no effect" not in str(one.message)
        ]
    if len(rows) < 2:
        return f"refused{' in one domain' * len(rows)}: {warnings[0][:90]}"
    bers = f"{rows[0]['ber']:.2e} and {rows[1]['ber']:.2e}"
    if abs(rows[0]["ber"] - rows[1]["ber"]) <= 4 * np.hypot(*map(standard_error, rows)):
        return f"agree: {bers}"
    return f"warn: {bers}. {warnings[0][:90]}" if warnings else f"DIFFER: {bers}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--seed", type=int, default=1)
    options, differing = parser.parse_args(), 0
    for pair in random_pairs(options.count, options.seed):
        print_row(pair, text := outcome(pair))
        differing += text.startswith("DIFFER")
    sys.exit(f"{differing} pairs differ without a warning." if differing else 0)
