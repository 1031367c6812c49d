"""Mark a lab, which runs the students' code. Run ``python -m tools.marking LAB FOLDER``."""

from tools.labs.marking import main

if __name__ == "__main__":
    main()
