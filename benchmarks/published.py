"""Liu, Liu and Musavian's curves beside ours, from the command line: ``python -m benchmarks.published FOLDER``."""

import argparse
import csv
import json
import subprocess
import sys
from pathlib import Path

from sionna_rsscma.eval import load
from sionna_rsscma.eval.config.sources import shipped_configs

from .common import print_row

KEYS, LEAST_ERRORS, TOLERANCE = ("ebno_db", "cfo", "phase_noise"), 1000, 0.2


def config_of(rows: list[dict[str, str]], folder: Path) -> str:
    """The shipped link, with a case for each row."""
    lines = [shipped_configs()["liu2026-cfo"].read_text("utf-8").split("ebno_db =")[0], "max_bits = 1e9"]
    for label, row in {label_of(row): row for row in rows}.items():
        codebook = str(folder.resolve() / row["codebook"]) if "." in row["codebook"] else row["codebook"]
        lines += ["[[case]]", f'label = "{label}"', f"codebook = {json.dumps(codebook)}"]
        lines += [f"{key} = {row[key]}" for key in KEYS]
        lines.append(f"rel_error = {0.03 if float(row['ber']) > 1e-4 else 0.1}")
    return "\n".join(lines)


def label_of(row: dict[str, str]) -> str:
    return " ".join(row[key] for key in ("codebook", *KEYS))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the one with liu2026-ber.csv and liu2026.npy")
    parser.add_argument("--out", type=Path, default=Path("results/published"))
    options = parser.parse_args()
    with (options.folder / "liu2026-ber.csv").open() as file:
        theirs = [row for row in csv.DictReader(file) if int(row["bit_errors"]) >= LEAST_ERRORS]
    options.out.mkdir(parents=True, exist_ok=True)
    (config := options.out / "published.toml").write_text(config_of(theirs, options.folder), "utf-8")
    command = [sys.executable, "-m", "sionna_rsscma.eval", config, "--out", options.out]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    ours, ratios = {row["case"]: row for row in load(options.out).rows}, []
    print_row("Codebook, Eb/N0, ε, σ", "Theirs", "Their errors", "Ours", "Our 95% limits", "Theirs over ours")
    for row in theirs:
        own = ours[label_of(row)]
        ratios.append(float(row["ber"]) / own["ber"])
        limits = f"{own['ber_low']:.2e} to {own['ber_high']:.2e}"
        print_row(label_of(row), row["ber"], row["bit_errors"], f"{own['ber']:.2e}", limits, f"{ratios[-1]:.2f}")
    print(f"\n{len(ratios)} rows, from {min(ratios):.2f} to {max(ratios):.2f}")
    sys.exit(any(abs(ratio - 1) > TOLERANCE for ratio in ratios))
