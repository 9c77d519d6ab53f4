"""Settings that let the command give its first result sooner, such as keeping XLA's programs on disk."""

import gc
import hashlib
import os
import platform
import re
import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from ..._support.lazy import after_import
from ..._support.versions import package_versions
from .process import knows_tensorflow

_FLAG = "--tf_xla_persistent_cache_directory="
_FOLDER = "sionna-rsscma-programs"
_FILES = "xla_compile_cache_*"
_MOST_BYTES = 2**28
_LEAST_FREE_BYTES = 2**31
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def start_quickly() -> None:
    """Prepare a process that runs one evaluation. It has no effect once TensorFlow is imported."""
    if "tensorflow" in sys.modules:
        return
    # Importing TensorFlow and Sionna creates millions of objects and no garbage, so collecting them would be wasted.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    after_import("sionna.phy", gc.freeze)
    given = os.environ.get("TF_XLA_FLAGS", "")
    if knows_tensorflow() and _FLAG not in given and (folder := _program_folder()):
        os.environ["TF_XLA_FLAGS"] = f"{given} {_FLAG}{folder}".strip()


def _program_folder() -> Path | None:
    """Return the folder for the programs of this processor and compiler, or None if there is no safe one.

    The folder holds machine code, so only this user may write to it. It exists on Linux only.
    """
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
