"""``python notebooks/run.py [NOTEBOOK ...] [--write]``: execute the notebooks, by default all."""

import argparse
import os
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# A warning starts with the temporary file of its cell, and ends with that cell's line.
WARNING = re.compile(r"^\S+\.py:\d+: (.*\n)(?:  .*\n)?", re.MULTILINE)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, default=sorted(Path(__file__).parent.glob("*.ipynb")))
    parser.add_argument("--write", action="store_true", help="keep the outputs")
    args = parser.parse_args()
    os.environ["TQDM_DISABLE"] = "1"
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would leave the pictures out
    for path in args.notebooks:
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(
            notebook, timeout=900, kernel_name="python3", record_timing=False, coalesce_streams=True
        ).execute()
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", output.text)
        if args.write:
            nbformat.write(notebook, path)
        print(f"{path.name} ran", flush=True)
