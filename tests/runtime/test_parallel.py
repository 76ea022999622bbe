"""Work that follows behind the making of its items."""

import threading

import pytest

from jaxalign._runtime import _parallel


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(_parallel, "cores", lambda: 2)


def test_each_item_is_worked_on_while_the_next_is_made():
    both = threading.Barrier(2, timeout=60)

    def items():
        for item in range(4):
            yield item
            both.wait()

    def doubled(item):
        both.wait()
        return 2 * item

    assert _parallel.map_behind(doubled, items()) == [0, 2, 4, 6]


def test_an_error_ends_the_making_of_items():
    items = iter(range(100))
    with pytest.raises(ZeroDivisionError):
        _parallel.map_behind(lambda item: 1 / item, items)
    assert next(items) == 2
