"""Tiles on threads. Each wait here ends at once unless the behaviour is broken."""

import threading
from functools import partial

import pytest

from napari_dtgv.core.progress import Progress
from napari_dtgv.run.tiling import workers

PATIENCE = 30


def results(*arguments):
    return (each for each in workers.results(*arguments) if not isinstance(each, Progress))


def call(work, *arguments):
    def steps():
        yield
        return work(*arguments)

    return steps


def test_no_tile_waits_for_a_slow_one_and_the_order_is_kept():
    fourth = threading.Event()
    calls = [call(fourth.wait, PATIENCE), call(int, 1), call(int, 2), call(fourth.set)]
    assert list(results(calls, 2, None)) == [True, 1, 2, None]


def test_a_tile_is_solved_while_the_next_is_read_and_the_last_is_written():
    read, writing, solved = (threading.Event() for _ in range(3))

    def calls():
        yield call(read.wait, PATIENCE)
        read.set()
        yield call(lambda: writing.wait(PATIENCE) and solved.set())

    found = results(calls(), 1, None)
    assert next(found)
    writing.set()
    assert solved.wait(PATIENCE)


def test_a_job_can_be_stopped_while_it_waits_for_a_tile():
    released = threading.Event()
    found = workers.results([call(released.wait, PATIENCE)], 1, None)
    assert isinstance(next(found), Progress)
    found.close()
    released.set()


def test_only_a_few_tiles_are_read_ahead():
    numbers = iter(range(100))
    assert next(results(map(partial(call, int), numbers), 2, None)) == 0
    assert next(numbers) == 4


def test_an_error_reaches_the_caller_and_ends_the_other_tiles():
    began, ended = threading.Event(), threading.Event()

    def endless():
        try:
            while True:
                yield began.set()
        finally:
            ended.set()

    with pytest.raises(ZeroDivisionError):
        list(results([call(lambda: began.wait(PATIENCE) / 0), endless], 2, None))
    assert ended.wait(PATIENCE)
