"""What brings the command's first result sooner: lighter imports, and compiled programs that are kept on disk."""

import gc
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..._support.lazy import around_import, deferred
from ..._support.versions import package_versions
from .process import knows_tensorflow

# Keras and Sionna import these for their audio and their plots.
_UNUSED = ("scipy.signal", "matplotlib.pyplot")
_FLAG, _FOLDER, _FILES = "--tf_xla_persistent_cache_directory=", "sionna-rsscma-programs", "xla_compile_cache_*"
_MOST_BYTES, _LEAST_FREE_BYTES = 2**28, 2**31


def start_quickly() -> None:
    """Prepare a process that runs one evaluation. It has no effect once TensorFlow is imported."""
    if "tensorflow" in sys.modules:
        return
    for name in ("tensorflow", "sionna.phy"):
        around_import(name, _lightly)
    given = os.environ.get("TF_XLA_FLAGS", "")
    if knows_tensorflow() and _FLAG not in given and (folder := _program_folder()):
        os.environ["TF_XLA_FLAGS"] = f"{given} {_FLAG}{folder}".strip()


@contextmanager
def _lightly() -> Iterator[None]:
    """An import makes no garbage, but its objects would prompt many collections."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with deferred(_UNUSED):
            yield
    finally:
        gc.freeze()
        if was_collecting:
            gc.enable()


def _program_folder() -> Path | None:
    """A folder of this user's alone, since it holds machine code, for this processor and compiler. Linux only."""
    with suppress(OSError, AttributeError):
        features = re.findall(r"^(?:model name|flags|Features)\s*:.*", Path("/proc/cpuinfo").read_text(), re.M)[:2]
        compiler = (features, platform.machine(), package_versions()["tensorflow"], os.environ.get("XLA_FLAGS"))
        root = Path(tempfile.gettempdir(), f"{_FOLDER}-{os.getuid()}")
        root.mkdir(0o700, exist_ok=True)
        is_private = root.lstat().st_uid == os.getuid() and root.lstat().st_mode & 0o777 == 0o700
        # TensorFlow fails if it cannot write there, and splits its flags at spaces.
        if is_private and shutil.disk_usage(root).free > _LEAST_FREE_BYTES and not re.search(r"\s", str(root)):
            _prune(root)
            (folder := root / hashlib.sha256(repr(compiler).encode()).hexdigest()[:12]).mkdir(exist_ok=True)
            return folder if os.access(folder, os.W_OK) else None
    return None


def _prune(root: Path) -> None:
    kept = 0
    for file in sorted(root.glob(f"*/{_FILES}"), key=os.path.getmtime, reverse=True):
        if (kept := kept + file.stat().st_size) > _MOST_BYTES:
            file.unlink(missing_ok=True)


def drop_stored_programs() -> bool:
    """Delete the programs that `start_quickly` keeps for this process, and say whether there were any."""
    folder = re.search(rf"{_FLAG}(\S*{_FOLDER}\S*)", os.environ.get("TF_XLA_FLAGS", ""))
    files = list(Path(folder[1]).glob(_FILES)) if folder else []
    for file in files:
        file.unlink(missing_ok=True)
    return bool(files)
