"""With one processor nothing starts a thread, and the draws are those that several threads give."""

import os
import threading

import numpy as np
import pytest
from tqdm import tqdm

import simeq
from simeq.designs import blocks

DESIGNS = {
    "normal": simeq.Design(20, 0.5, 0.5),
    "skewed": simeq.Design(20, 0.5, 0.5, errors="skewed"),
    "system": simeq.LinearSystem(100, [0.3, 0.1]),
    "reduced form": simeq.ReducedForm([2.0, 1.0], sigma_12=0.5),
}
ONE_PROCESSOR = {"cpu_count": lambda: 1, "sched_getaffinity": lambda _: {0}}


@pytest.mark.parametrize("told_by", ONE_PROCESSOR)
@pytest.mark.parametrize("name", DESIGNS)
def test_one_processor_starts_no_thread_and_gives_the_same_draws(name, told_by, monkeypatch):
    def draws(workers=None):
        return DESIGNS[name].simulate(70_000, rng=1, workers=workers).total

    started, start = [], threading.Thread.start
    monkeypatch.setattr(threading.Thread, "start", lambda thread: (started.append(thread), start(thread)))
    with monkeypatch.context() as several:
        several.setattr(blocks, "processors", lambda: 3)
        expected = draws()
    assert started
    started.clear()
    monkeypatch.setattr(tqdm, "monitor", None)  # a bar starts its thread only if none is running
    monkeypatch.setattr(os, told_by, ONE_PROCESSOR[told_by], raising=False)
    assert np.array_equal(draws(), expected)
    assert np.array_equal(draws(workers=4), expected)
    assert started == []
