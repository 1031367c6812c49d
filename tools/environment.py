"""Make or update .venv, with the book's toolchain in it. Run ``python -m tools.environment [--this-python]``.

A .venv that works is kept, unless --this-python is given and another Python made it. This file must run on
old Pythons too, so that it can tell their users what is wrong.
"""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

SUPPORTED = ("3.11", "3.12", "3.13", "3.14")  # those for which the pinned NumPy and SciPy have wheels
VERSION = ".".join(map(str, sys.version_info[:2]))
LOCK = "constraints.txt"
INSTALL = ("-m", "pip", "install", "--quiet", "--constraint", LOCK, "--editable", ".[book,test]")
UNFINISHED = "unfinished"


def python_in(folder: Path) -> str:
    return str(folder / ("Scripts/python.exe" if sys.platform == "win32" else "bin/python"))


def version_in(folder: Path) -> str:
    """The version of an environment's Python, or nothing if it does not start or has no pip."""
    code = "import pip, sys; print('%d.%d' % sys.version_info[:2])"
    try:
        answer = subprocess.check_output([python_in(folder), "-c", code], stderr=subprocess.DEVNULL)
    except (OSError, subprocess.CalledProcessError):
        return ""
    return answer.decode().strip()


def remove(folder: Path) -> None:
    if folder.is_symlink():
        folder.unlink()
    elif folder.exists():
        shutil.rmtree(folder)


def prepare(root: Path, this_python: bool = False) -> None:
    """Leave a complete environment in root/.venv, or stop and say why there can be none."""
    folder = root / ".venv"
    note = folder / "installed"  # which copy of the book was installed, and from which requirements
    requirements = b"".join((root / name).read_bytes() for name in ("pyproject.toml", LOCK))
    wanted = [str(root), hashlib.sha256(requirements).hexdigest()]
    found = note.read_text(encoding="utf-8").splitlines() if note.exists() else []
    version = version_in(folder)
    is_ours = not found or found[0] == str(root)  # one copied from elsewhere would run the simeq there
    keep = is_ours and version in SUPPORTED and (version == VERSION or not this_python)
    if keep and found == wanted:
        return
    if not keep and VERSION not in SUPPORTED:
        raise SystemExit(
            f"The book needs Python {SUPPORTED[0]} to {SUPPORTED[-1]}, and {sys.executable} is {VERSION}. "
            f"Name another, as in: make book PYTHON=python{SUPPORTED[-1]}"
        )
    print("Installing the book's toolchain into .venv, which takes a few minutes.", flush=True)
    try:
        if not keep:
            remove(folder)
            folder.mkdir()
            note.write_text(UNFINISHED, encoding="utf-8")  # in case this process is killed
            subprocess.check_call([sys.executable, "-m", "venv", str(folder)])
        subprocess.check_call([python_in(folder), *INSTALL], cwd=root)
    except (subprocess.CalledProcessError, KeyboardInterrupt):
        if not keep:  # one that was there before is worth keeping when the network is down
            remove(folder)
        raise SystemExit("The installation did not finish. The next run will try it again.") from None
    note.write_text("\n".join(wanted), encoding="utf-8")


if __name__ == "__main__":
    prepare(Path(__file__).resolve().parent.parent, "--this-python" in sys.argv[1:])
