"""Many random codebooks and broken scripts through the loader: ``python -m benchmarks.codebooks``."""

import argparse
import sys
import tempfile
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np

from sionna_rsscma import Codebook
from tests import scripts

from .common import print_row


def write(kind: str, rng: np.random.Generator, folder: Path) -> tuple[Path, np.ndarray | None]:
    """A file, and the codewords that it should give."""
    codewords, suffix = scripts.random_book(rng)[0], rng.choice([".m", ".py"])
    if kind == "array":
        np.save(path := folder / "a.npy", scripts.in_any_layout(rng, codewords)[0])
        return path, codewords
    text = scripts.any_script(rng, codewords, suffix) if kind == "script" else scripts.mutated(rng, suffix)
    (path := folder / f"a{suffix}").write_text(text, encoding="utf-8")
    return path, codewords if kind == "script" else None


def outcome(path: Path, codewords: np.ndarray | None) -> str:
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            read = Codebook.load(path)
        except ValueError as error:
            return "refused" if codewords is None else "ambiguous" if "ambiguous" in str(error) else "WRONG"
        if codewords is None or read == Codebook(codewords, layout="JMK"):
            return "read"
    return "warned" if any("ambiguous" in str(one.message) for one in caught) else "WRONG"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=2000)
    options, failures = parser.parse_args(), 0
    Codebook.load("huawei")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("array", "script", "broken script"):
            outcomes, longest = Counter(), 0.0
            for seed in range(options.count):
                case, start = write(kind, np.random.default_rng(seed), Path(folder)), time.perf_counter()
                outcomes[outcome(*case)] += 1
                longest = max(longest, time.perf_counter() - start)
            print_row(kind, dict(outcomes), f"longest {longest:.2f} s")
            failures += outcomes["WRONG"] + (longest > 1)
    sys.exit(f"{failures} files were misread or took over a second." if failures else 0)
