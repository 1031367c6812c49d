"""Write the chapters' notebooks. Run ``python -m tools.notebooks [NAME ...]``."""

import sys

from tools import ROOT
from tools.notebooks.chapters import write_notebooks

if __name__ == "__main__":
    write_notebooks(ROOT, sys.argv[1:])
