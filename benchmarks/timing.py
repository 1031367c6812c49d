"""Time a piece of work, and print a measurement beside its target."""

import time
from collections.abc import Callable
from typing import Any


def timed(*works: Callable[[], Any], repeats: int = 7) -> list[tuple[float, Any]]:
    """The best time of each work, and its result. They take turns, so a busy moment hits all alike."""
    best: list[tuple[float, Any]] = [(float("inf"), None)] * len(works)
    for _ in range(repeats):
        for i, work in enumerate(works):
            start = time.perf_counter()
            result = work()
            best[i] = min(best[i][0], time.perf_counter() - start), result
    return best


def show(what: str, value: float, detail: str = "", *, most: float | None = None, least: float = 0) -> None:
    """One line of the table."""
    target, met = (f"at most {most:g}", value <= most) if most else (f"at least {least:g}", value >= least)
    print(f"{what:<58}{value:>8.3g}  {target:<13}{'met' if met else 'MISSED':<8}{detail}", flush=True)
