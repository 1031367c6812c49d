"""Run a long simulation in blocks, so that memory stays bounded and both cores can work."""

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from simeq.core.checks import InadmissibleError, generator, whole_number
from simeq.types import Seed

MOST_BYTES = 4 * 10**9  # for the stored cross-products; the estimators need about as much again


def checked_reps(reps: object, numbers_each: int) -> int:
    """Return `reps` as an int, if that many replications of `numbers_each` floats are within the limit."""
    count = whole_number("reps", reps, least=1)
    most = MOST_BYTES // (8 * numbers_each)
    if count > most:
        raise InadmissibleError(
            f"reps must be between 1 and {most:,}, not {count:,}: the draws would take "
            f"{8 * numbers_each * count / 1e9:,.1f} GB. Run several smaller studies with different seeds."
        )
    return count


def processors() -> int:
    """How many processors this process may use, which on a shared machine can be fewer than there are."""
    present = os.cpu_count() or 1
    return min(present, len(os.sched_getaffinity(0))) if hasattr(os, "sched_getaffinity") else present


def run_in_blocks(
    fill: Callable[[slice, np.random.Generator], None], reps: int, size: int, rng: Seed, workers: int | None
) -> None:
    """Call `fill(rows, generator)` for consecutive blocks of `size` replications.

    Each block has a stream of its own, so the result does not depend on the number of threads. With one
    processor or one worker no thread is started, since some Pythons cannot start any. Nor is one started
    for a single block.
    """
    from tqdm import tqdm

    class Progress(tqdm):
        monitor_interval = 0  # or the bar starts a thread to watch itself

    threads = min(processors(), 8 if workers is None else whole_number("workers", workers, least=1))
    entropy = generator(rng).integers(2**63, size=4).tolist()

    def one_block(start: int) -> int:
        stop = min(start + size, reps)
        fill(slice(start, stop), np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(start,))))
        return stop - start

    pool = ThreadPoolExecutor(threads) if threads > 1 and reps > size else None
    try:
        with Progress(total=reps, unit=" reps", unit_scale=True, delay=3, leave=False) as progress:
            for done in (pool.map if pool else map)(one_block, range(0, reps, size)):
                progress.update(done)
    finally:
        if pool:
            pool.shutdown(cancel_futures=True)  # an interrupt should not wait for the remaining blocks
