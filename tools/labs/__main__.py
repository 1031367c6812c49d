"""Write the labs' notebooks. Run ``python -m tools.labs``."""

from tools import ROOT
from tools.labs.handouts import write_labs

if __name__ == "__main__":
    write_labs(ROOT, ROOT / "_build")
    print("wrote _build/labs for students, and _build/lab-solutions with the answers")
