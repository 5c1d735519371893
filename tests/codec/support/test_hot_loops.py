import threading

import numpy as np

from codec.support import hot_loops


def add_up(values):
    total = values[0]
    for value in values[1:]:
        total += value
    return total


def test_a_loop_runs_as_python_until_it_is_worth_compiling(monkeypatch):
    def result():
        total = loop(np.arange(5, dtype=np.float32))
        for thread in threading.enumerate():
            if thread.name == "compile add_up":
                thread.join()
        assert total == 10
        return type(total)  # compiled code gives Python's own numbers

    loop = hot_loops.hot_loop(add_up)
    monkeypatch.setattr(hot_loops, "_PATIENCE_SECONDS", np.inf)
    assert [result(), result()] == [np.float32, np.float32]
    monkeypatch.setattr(hot_loops, "_PATIENCE_SECONDS", -1)
    assert [result(), result()] == [np.float32, float]
