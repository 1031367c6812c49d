"""Write the problem sets to _build/problem-sets. Run ``python -m tools.problem_sets``."""

from tools import ROOT
from tools.notebooks.problem_sets import write_problem_sets
from tools.source.book import read_book

if __name__ == "__main__":
    write_problem_sets(read_book(ROOT), ROOT / "_build" / "problem-sets")
    print("wrote _build/problem-sets")
