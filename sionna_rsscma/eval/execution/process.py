"""Settings for a process that belongs to the evaluation: the command's own, and a cluster's workers.

Most of them must be made before NumPy or TensorFlow is imported, so this module imports neither at its top.
"""

import atexit
import ctypes
import gc
import hashlib
import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path

from ..._support.environment import CONCURRENCY_FLAG, after_import, limit_threads, num_cores, package_versions
from ..errors import ConfigError

# The environment variable with the number of the GPU that a worker takes. Numbers past the last GPU begin again at 0.
GPU_VARIABLE = "SIONNA_RSSCMA_GPU"
_XLA_FLAGS = (CONCURRENCY_FLAG, "--xla_cpu_enable_fast_min_max=true")
_X86_FLAGS = ("--xla_cpu_prefer_vector_width=512",)
# XLA aborts on a flag that it does not know, so they are set only for the TensorFlow that they were tried on.
_TENSORFLOW_WITH_FLAGS = "2.22."
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_WARM_UP = (sys.executable, "-m", "sionna_rsscma.kernels.warm_up")
# XLA's compiled programs are kept on disk, between runs.
_FLAG = "--tf_xla_persistent_cache_directory="
_FOLDER = "sionna-rsscma-programs"
_FILES = "xla_compile_cache_*"
_MOST_BYTES = 2**28
_LEAST_FREE_BYTES = 2**31


def prepare_process(threads: int | None = None) -> None:
    """Give this process the command line's settings: a quiet TensorFlow, and tuned XLA flags and memory allocation.

    It also turns TF32 off, which would round a GPU's matrix products at about -70 dB. For all the rest, call it before
    TensorFlow is imported. It keeps any environment variable that you have set. It also limits BLAS to one thread, but
    only if NumPy has not been imported yet either.

    Args:
        threads: The number of threads that this process may keep busy, if it shares the machine with others. The
            default is the number of usable cores. A given number also lowers TensorFlow's own thread variables.

    Example:
        >>> import sionna_rsscma as rs
        >>> rs.prepare_process()
    """
    if threads is not None:
        if not isinstance(threads, int) or threads < 1:
            raise ValueError(f"threads must be a whole number of at least 1; got {threads!r}.")
        limit_threads(threads)
    _prepare_gpus_on_import()
    if "tensorflow" in sys.modules:
        return
    os.environ.setdefault("KERAS_BACKEND", "tensorflow")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    os.environ.setdefault("TF_ENABLE_ONEDNN_OPTS", "0")
    os.environ.setdefault("TF_FORCE_GPU_ALLOW_GROWTH", "true")
    if _knows_tensorflow():
        given = os.environ.get("XLA_FLAGS", "")
        flags = list(_XLA_FLAGS)
        if platform.machine().lower() in ("x86_64", "amd64"):
            flags += _X86_FLAGS
        os.environ["XLA_FLAGS"] = " ".join(
            [given, *(flag for flag in flags if flag.split("=")[0] not in given)]
        ).strip()
    # Each batch under way holds one of these threads while the kernel runs.
    for name, size in {"TF_NUM_INTEROP_THREADS": num_cores() + 4, "TF_NUM_INTRAOP_THREADS": num_cores()}.items():
        given = os.environ.setdefault(name, str(size))
        # A worker inherits these variables from the command, which has set them for the whole machine.
        if threads and not (given.isdecimal() and 0 < int(given) <= size):
            os.environ[name] = str(size)
    # The matrices are small, and BLAS threads would only spin on cores that other batches need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if platform.libc_ver()[0] == "glibc":
        # Keep each batch's buffers for the next, instead of giving them back and faulting them in again.
        ctypes.CDLL(None).mallopt(_M_MMAP_THRESHOLD, 2**25)
        ctypes.CDLL(None).mallopt(_M_TRIM_THRESHOLD, 2**27)


@cache
def _prepare_gpus_on_import() -> None:
    """Set up the GPUs as soon as TensorFlow is there. Its first operation fixes them, and any import may run one."""

    def prepare() -> None:
        # XLA's own kernels follow this switch alone. NVIDIA_TF32_OVERRIDE reaches only NVIDIA's libraries.
        sys.modules["tensorflow"].config.experimental.enable_tensor_float_32_execution(False)
        # An error here would break the import. Each simulator takes the GPU again, and reports it.
        with suppress(ConfigError):
            take_gpu()

    after_import("tensorflow", prepare)


def take_gpu() -> None:
    """Hide all GPUs but the one that `GPU_VARIABLE` names. Raise `ConfigError` if it is too late for that."""
    import tensorflow as tf  # `prepare_process` must be able to run before this import.

    if not (number := os.environ.get(GPU_VARIABLE)) or not (gpus := tf.config.get_visible_devices("GPU")):
        return
    if not number.isdecimal():
        raise ConfigError(f"{GPU_VARIABLE} must be the number of a GPU, counted from 0; got {number!r}.")
    try:
        tf.config.set_visible_devices([gpus[int(number) % len(gpus)]], "GPU")
    except RuntimeError:
        raise ConfigError(
            f"{GPU_VARIABLE} = {number} cannot choose a GPU, because TensorFlow has already started on all "
            f"{len(gpus)}. Call sionna_rsscma.prepare_process() before TensorFlow runs anything, or choose the GPU "
            "with CUDA_VISIBLE_DEVICES."
        ) from None


def _knows_tensorflow() -> bool:
    """Return whether the installed TensorFlow is the version on which the XLA flags were tested."""
    return package_versions().get("tensorflow", "").startswith(_TENSORFLOW_WITH_FLAGS)


def start_quickly() -> None:
    """Bring the command's first result sooner. It has no effect once TensorFlow is imported.

    Python collects garbage less often, and XLA reads the programs that an earlier run has compiled. If there are
    none, the CPU kernels are probably missing too, and a second process compiles them while TensorFlow is imported.
    """
    if "tensorflow" in sys.modules:
        return
    # Importing TensorFlow and Sionna creates millions of objects and no garbage, so collecting them would be wasted.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    after_import("sionna.phy", gc.freeze)
    given = os.environ.get("TF_XLA_FLAGS", "")
    if _knows_tensorflow() and _FLAG not in given and (folder := _program_folder()):
        os.environ["TF_XLA_FLAGS"] = f"{given} {_FLAG}{folder}".strip()
        if num_cores() > 1 and not any(folder.iterdir()):
            _compile_kernels_aside()


def _compile_kernels_aside() -> None:
    silent = subprocess.DEVNULL
    other = subprocess.Popen(_WARM_UP, stdin=silent, stdout=silent, stderr=silent)
    atexit.register(other.kill)

    def wait() -> None:
        # After a simulation, that process has nearly finished the analysis's kernel, which it compiles last.
        if "tensorflow" in sys.modules:
            other.wait()

    after_import("sionna_rsscma.kernels.search", wait)


def _program_folder() -> Path | None:
    """Return the folder for the programs of these processors and this compiler, or None if there is no safe one.

    The folder holds machine code, so only this user may write to it. It exists on Linux only.
    """
    with suppress(OSError, AttributeError):
        features = re.findall(r"^(?:model name|flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M)[:2]
        compiler = (
            features,
            _gpus(),
            platform.machine(),
            package_versions()["tensorflow"],
            os.environ.get("XLA_FLAGS"),
        )
        root = Path(tempfile.gettempdir(), f"{_FOLDER}-{os.getuid()}")
        root.mkdir(0o700, exist_ok=True)
        is_private = root.lstat().st_uid == os.getuid() and root.lstat().st_mode & 0o777 == 0o700
        # TensorFlow fails if it cannot write there, and splits its flags at spaces.
        if is_private and shutil.disk_usage(root).free > _LEAST_FREE_BYTES and not re.search(r"\s", str(root)):
            _prune(root)
            (folder := root / hashlib.sha256(repr(compiler).encode()).hexdigest()[:12]).mkdir(exist_ok=True)
            return folder if os.access(folder, os.W_OK) else None
    return None


def _gpus() -> tuple[str | None, ...]:
    """Return the models of the GPUs with their driver, and the variables that choose one of them."""
    models = None
    with suppress(OSError, subprocess.TimeoutExpired):
        query = ["nvidia-smi", "--query-gpu=name,driver_version", "--format=csv"]
        models = subprocess.run(query, capture_output=True, text=True, timeout=10, check=False).stdout
    return (models, *map(os.environ.get, ("CUDA_VISIBLE_DEVICES", GPU_VARIABLE))) if models else ()


def _prune(root: Path) -> None:
    """Delete the oldest programs until the others fit in the size limit."""
    kept = 0
    for file in sorted(root.glob(f"*/{_FILES}"), key=os.path.getmtime, reverse=True):
        kept += file.stat().st_size
        if kept > _MOST_BYTES:
            file.unlink(missing_ok=True)


def drop_stored_programs() -> bool:
    """Delete the programs that `start_quickly` keeps for this process. Return whether there were any."""
    folder = re.search(rf"{_FLAG}(\S*{_FOLDER}\S*)", os.environ.get("TF_XLA_FLAGS", ""))
    files = list(Path(folder[1]).glob(_FILES)) if folder else []
    for file in files:
        file.unlink(missing_ok=True)
    return bool(files)
