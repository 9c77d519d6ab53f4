"""Calls to peers that are already built. Each gives Mbit/s and the BER that it measured."""

import ctypes
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy.special import logsumexp

from sionna_rsscma import Codebook
from tests.oracles import plain_mpa

from .common import seconds_of

# scma_mex fixes its number of blocks when it is compiled.
BLOCKS = 10_000
_UNCODED = "-C UNCODED -K 1024 -R 8:2:10"
_CODED = (
    "-C LDPC -K 288 -N 576 -i 20 --enc-type LDPC_H --dec-type BP_HORIZONTAL_LAYERED --dec-implem NMS --dec-norm 0.8 "
    "-R 5:1:6 --dec-h-path"
)
Measure = Callable[[], tuple[float, float]]


def aff3ct(program: Path, codebook: Codebook, channel: str = "AWGN", matrix: Path | None = None) -> Measure:
    """AFF3CT's whole SCMA chain: the mean of the throughputs that it prints at two Eb/N0, and its BER at the first.

    Those are 8 and 10 dB, or 5 and 6 dB with the LDPC code of a parity-check matrix.
    """
    code = [*_CODED.split(), matrix] if matrix else _UNCODED.split()

    def measure() -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            codebook.save(path := Path(folder, "CS1.cb"))
            arguments = (
                f"--sim-type BFER --chn-type {channel} --chn-implem FAST --mdm-type SCMA "
                "--mdm-ite 6 -e 100000000 --sim-stop-time 5 --sim-crit-nostop -F 6 -t 2 --ter-freq 0 --mdm-cb-path"
            )
            output = subprocess.run(
                [program, *code, *arguments.split(), path], capture_output=True, text=True, check=True
            )
        rows = [re.split(r"\s*\|+\s*", line) for line in output.stdout.splitlines() if re.match(r"\s+\d.*\|\|", line)]
        return float(np.mean([float(row[7]) for row in rows])), float(rows[0][5])

    return measure


def scma_mex(library: Path, codebook: Codebook, y: np.ndarray, bits: np.ndarray, no: float, num_iter: int) -> Measure:
    """The C function ``scmadec`` in a shared library, on y [BLOCKS, K] and its bits [BLOCKS, J, 2]."""
    decode = ctypes.CDLL(str(library)).scmadec
    gains, llrs = np.ones((codebook.num_resources, codebook.num_users, BLOCKS), complex), np.zeros((12, BLOCKS))
    arrays = [np.ascontiguousarray(array, complex) for array in (y.T, codebook.codewords.T, gains)]

    def call() -> None:
        pointers = [ctypes.c_void_p(array.ctypes.data) for array in (*arrays, llrs)]
        decode(*pointers[:3], ctypes.c_double(no), num_iter, pointers[3])

    return lambda: (bits.size / seconds_of(call, 1) / 1e6, float(np.mean((llrs.T < 0) != bits.reshape(BLOCKS, -1))))


def numpy_mpa(rule: str, codebook: Codebook, y: np.ndarray, bits: np.ndarray, no: float, num_iter: int) -> Measure:
    """The plain NumPy MPA that the tests check against."""
    llrs = np.zeros(bits.shape)

    def call() -> None:
        llrs[:] = plain_mpa(
            codebook.codewords, y, np.ones_like(y), no, num_iter, np.max if rule == "max-log" else logsumexp
        )

    return lambda: (bits.size / seconds_of(call) / 1e6, float(np.mean((llrs > 0) != bits)))
