"""Times the programs from `gpu_export.py` with JAX's client: ``python benchmarks/gpu_run.py FOLDER``.

It needs JAX and CuPy, and no TensorFlow. A plain CUDA kernel of the MPA alone shows the limit.
"""

import pickle
import sys
import time
from pathlib import Path

import cupy
import jax
import numpy as np
from jax.extend import backend

ROUNDS, CALLS = 5, 10
# One thread runs ten iterations of the log-domain sum-product MPA on a 4×6 block with M = 4.
KERNEL = r"""
__device__ constexpr int partner(int edge) {
    constexpr int of_edge[12] = {3, 6, 9, 0, 7, 10, 1, 4, 11, 2, 5, 8};
    return of_edge[edge];
}
extern "C" __global__ void mpa(const float* observed, const float2* sums, float* logits, int n) {
    int block = blockIdx.x * blockDim.x + threadIdx.x;
    float old[12][4] = {}, now[12][4];
    for (int iteration = 0; iteration < 10; iteration++) {
        #pragma unroll
        for (int k = 0; k < 4; k++) {
            float u = observed[k * n + block], v = observed[(4 + k) * n + block], a = observed[(8 + k) * n + block];
            float terms[64];
            #pragma unroll
            for (int i = 0; i < 64; i++) {
                float real = u - a * sums[64 * k + i].x, imag = v - a * sums[64 * k + i].y;
                terms[i] = old[partner(3 * k)][i & 3] + old[partner(3 * k + 1)][i >> 2 & 3]
                    + old[partner(3 * k + 2)][i >> 4] - real * real - imag * imag;
            }
            #pragma unroll
            for (int slot = 0; slot < 3; slot++) {
                float best = -1e30f;
                #pragma unroll
                for (int m = 0; m < 4; m++) {
                    float top = -1e30f, sum = 0;
                    #pragma unroll
                    for (int i = 0; i < 64; i++) if ((i >> 2 * slot & 3) == m) top = fmaxf(top, terms[i]);
                    #pragma unroll
                    for (int i = 0; i < 64; i++) if ((i >> 2 * slot & 3) == m) sum += __expf(terms[i] - top);
                    now[3 * k + slot][m] = top + __logf(sum) - old[partner(3 * k + slot)][m];
                    best = fmaxf(best, now[3 * k + slot][m]);
                }
                #pragma unroll
                for (int m = 0; m < 4; m++) now[3 * k + slot][m] -= best;
            }
        }
        #pragma unroll
        for (int i = 0; i < 48; i++) old[i / 4][i % 4] = now[i / 4][i % 4];
    }
    #pragma unroll
    for (int i = 0; i < 48; i++) logits[i * n + block] = old[i / 4][i % 4];
}
"""


def seconds_of(call) -> np.ndarray:
    call()
    times = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        for _ in range(CALLS):
            call()
        times.append((time.perf_counter() - began) / CALLS)
    return np.array(times)


def print_speed(name: str, bits: int, seconds: np.ndarray, *more: str) -> None:
    speeds = bits / seconds / 1e6
    print(
        name, f"{np.median(speeds):.0f} Mbit/s ({speeds.min():.0f} to {speeds.max():.0f})", *more, sep=" | ", flush=True
    )


def time_program(path: Path) -> None:
    """Each call uploads its seeds and brings its counts back, as in `eval`."""
    stored = pickle.loads(path.read_bytes())
    began = time.perf_counter()
    program = backend.get_backend().compile_and_load(stored["program"], jax.devices()[:1])
    compiling = f"compiled in {time.perf_counter() - began:.0f} s"

    def call() -> np.ndarray:
        return np.asarray(program.execute(jax.device_put(stored["inputs"]))[0])

    errors, expected = call(), np.concatenate(stored["errors"])
    bits = len(errors) * stored["frame_bits"]
    same = f"{errors[: len(expected)].sum()} errors where the CPU has {expected.sum()}"
    print_speed(path.stem, bits, seconds_of(call), f"BER {errors.sum() / bits:.3g}", same, compiling)


def time_kernel(num_blocks: int = 2**22) -> None:
    """A block of the reference paper's link has 20 bits."""
    kernel = cupy.RawKernel(KERNEL, "mpa", options=("--std=c++17",))
    observed, sums = (cupy.random.standard_normal(size, "float32") for size in (12 * num_blocks, 512))
    logits = cupy.full(48 * num_blocks, np.nan, "float32")

    def call() -> None:
        kernel((num_blocks // 128,), (128,), (observed, sums, logits, np.int32(num_blocks)))
        cupy.cuda.Device().synchronize()

    print_speed("The fused MPA alone", 20 * num_blocks, seconds_of(call))
    assert cupy.isfinite(logits).all()


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_default_matmul_precision", "highest")
    time_kernel()
    print(jax.devices()[0].device_kind, "with JAX", jax.__version__)
    for file in sorted(Path(sys.argv[1]).glob("*.pickle")):
        time_program(file)
