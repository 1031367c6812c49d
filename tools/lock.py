"""Write constraints.txt, which fixes every version in .venv. Run ``python -m tools.lock [--keep]``.

It takes the newest versions that pyproject.toml allows, or with --keep changes only those that it must.
It does not use .venv, which cannot be made while the lock and pyproject.toml disagree.
"""

import argparse
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tools import ROOT
from tools.environment import LOCK, SUPPORTED, python_in

RESOLVER = "uv>=0.13,<0.14"
# One list for every system and every Python. It has names and versions, and no address of any index.
COMPILE = (
    *("-m", "uv", "pip", "compile", "pyproject.toml", "--all-extras", "--output-file", LOCK),
    *("--universal", "--python-version", SUPPORTED[0], "--system-certs"),
    *("--no-annotate", "--custom-compile-command", "make lock", "--quiet"),
)


def write_lock(root: Path, upgrade: bool) -> None:
    with TemporaryDirectory() as folder:
        python = python_in(Path(folder))
        try:
            subprocess.check_call([sys.executable, "-m", "venv", folder])
            subprocess.check_call([python, "-m", "pip", "install", "--quiet", RESOLVER])
            subprocess.check_call([python, *COMPILE, *["--upgrade"] * upgrade], cwd=root)
        except subprocess.CalledProcessError:
            raise SystemExit(f"{LOCK} was not written. The cause is above.") from None
    print(f"wrote {LOCK}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m tools.lock", description=__doc__)
    parser.add_argument("--keep", action="store_true", help="keep each version that is still allowed")
    write_lock(ROOT, upgrade=not parser.parse_args().keep)
