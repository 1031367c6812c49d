import re
import sys

from tests.book.helpers import ROOT, run


def test_the_readmes_example_runs_and_its_two_medians_agree(tmp_path):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text(encoding="utf-8"), re.DOTALL)
    lines = run(sys.executable, "-c", code, cwd=tmp_path).splitlines()
    simulated, exact = float(lines[2].split()[2]), float(lines[3])
    assert abs(simulated - exact) < 0.003  # five Monte Carlo standard errors
