"""What builds the book and its notebooks. None of it is installed with simeq."""

from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
