"""``python notebooks/run.py [--write]``: execute every notebook, and with --write keep the outputs."""

import os
import re
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

# A warning starts with the temporary file of its cell, and ends with that cell's line.
WARNING = re.compile(r"^\S+\.py:\d+: (.*\n)(?:  .*\n)?", re.MULTILINE)

if __name__ == "__main__":
    os.environ["TQDM_DISABLE"] = "1"
    os.environ.pop("MPLBACKEND", None)  # any but the kernel's own would leave the pictures out
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(
            notebook, timeout=900, kernel_name="python3", record_timing=False, coalesce_streams=True
        ).execute()
        for output in (output for cell in notebook.cells for output in cell.get("outputs", ())):
            if output.get("name") == "stderr":
                output.text = WARNING.sub(r"\1", output.text)
        if "--write" in sys.argv:
            nbformat.write(notebook, path)
        print(f"{path.name} ran", flush=True)
