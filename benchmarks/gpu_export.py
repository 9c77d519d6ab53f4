"""Exports the programs that `eval` runs on a GPU, for `gpu_run.py`: ``python -m benchmarks.gpu_export FOLDER``.

It needs no GPU, because it describes one to the package. It also stores this machine's counts for the same seeds.
"""

import argparse
import pickle
from pathlib import Path
from unittest.mock import patch

from .common import link_speed, print_machine, print_row

# isort: split
import tensorflow as tf

from sionna_rsscma.eval.config.reader import load_config
from sionna_rsscma.eval.methods.simulation import staged
from sionna_rsscma.eval.methods.simulation.stacked import StackedSimulator
from sionna_rsscma.layers.core import devices

LINKS = {
    "paper": {"cfo": 0.05, "ebno_db": 30},
    "paper-10-db": {"cfo": 0.05, "ebno_db": 10},
    "coded": {"coderate": 0.5, "receiver": "joint", "ebno_db": 10},
    "precoded": {"num_tx_ant": 4, "alpha": 0, "channel": "rayleigh", "ebno_db": 6},
}
COMPARED_BATCHES = 2


class Exporter(StackedSimulator):
    def _compile(self, point):
        inputs = tf.nest.map_structure(tf.constant, self._example(point))
        return self._step().experimental_get_compiler_ir(*inputs)(stage="stablehlo")


def exported(keys: dict, memory: int) -> dict:
    [point] = load_config(keys).points
    here = staged.new_simulator(point)
    share = here.share(point)
    with (
        patch.object(devices, "usable_gpus", lambda: ["GPU"]),
        patch.object(devices, "_memory_limit", lambda: memory),
        patch.object(staged, "StackedSimulator", Exporter),
    ):
        there = staged.new_simulator(point)
    batches = [(point.random_seed, 0, number) for number in range(there.batches_a_call)]
    return {
        "program": there._run,
        "inputs": tf.nest.flatten(there._stacked([there.inputs(point, share, batch)[0] for batch in batches])),
        "errors": [here.errors(point, share, batch).errors for batch in batches[:COMPARED_BATCHES]],
        "frame_bits": int(point.frame_bits[0]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--gib", type=int, default=75, help="the memory of the GPU")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    print_machine()
    print_row("Link", "Mbit/s here", "BER")
    for name, keys in LINKS.items():
        (options.folder / f"{name}.pickle").write_bytes(pickle.dumps(exported(keys, options.gib * 2**30)))
        print_row(name, *link_speed(2e6 * link_speed(1e6, **keys)[0] + 1e7, **keys))


if __name__ == "__main__":
    main()
