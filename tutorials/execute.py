"""Run the tutorials, and fail on an error, a warning or a local path. With --store, keep their new outputs."""

import argparse
import json
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient


def execute(path: Path, store: bool) -> None:
    notebook, began = nbformat.read(path, 4), time.perf_counter()
    with tempfile.TemporaryDirectory() as folder:
        NotebookClient(notebook, timeout=600, record_timing=False, resources={"metadata": {"path": folder}}).execute()
    for output in (output for cell in notebook.cells for output in cell.get("outputs", [])):
        text = json.dumps([output.get("text"), output.get("data", {}).get("text/plain")])
        if output.get("name") == "stderr" or folder in text or sys.prefix in text:
            sys.exit(f"{path.name} printed a warning or a local path: {text}")
    if store:
        nbformat.write(notebook, path)
    print(f"{path.name}: {time.perf_counter() - began:.0f} s", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb")))
    parser.add_argument("--store", action="store_true")
    options = parser.parse_args()
    for notebook_path in options.notebooks:
        execute(notebook_path, options.store)
