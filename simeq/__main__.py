"""``python -m simeq`` is the command ``simeq``."""

from simeq.reporting.command_line import main

if __name__ == "__main__":
    main()
