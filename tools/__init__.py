"""What builds the book and its notebooks. None of it is installed with simeq."""

import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

# If it can, jsonschema imports this parser of addresses, which takes seconds. No notebook's schema uses it.
sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
