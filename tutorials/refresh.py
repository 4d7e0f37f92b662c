"""Runs the notebooks and stores their outputs, without timings or anything else that is of one run only."""

import os
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

_SMALL_PICTURES = "--InlineBackend.rc={'figure.dpi': 72}"


def refresh(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False, extra_arguments=[_SMALL_PICTURES]).execute()
    notebook.metadata.pop("language_info", None)
    for cell in notebook.cells:
        if cell.cell_type == "code":  # progress bars and warnings go to stderr, and warnings name local paths
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    os.environ.pop("MPLBACKEND", None)  # another backend would leave the pictures out
    for name in sys.argv[1:] or sorted(Path(__file__).parent.glob("*.ipynb")):
        refresh(name)
