import threading

import pytest
import torch

from mtnet._parallel import map_in_threads


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


def test_results_keep_their_order_and_items_are_read_in_the_calling_thread(two_threads):
    readers = set()

    def items():
        for item in range(50):
            readers.add(threading.current_thread())
            yield item

    assert map_in_threads(lambda item: item**2, items()) == [item**2 for item in range(50)]
    assert readers == {threading.current_thread()}


def test_an_error_stops_the_reading_and_restores_the_threads(two_threads):
    items = iter(range(1000))
    with pytest.raises(ZeroDivisionError):
        map_in_threads(lambda item: 1 / item, items)
    assert next(items) < 10 and torch.get_num_threads() == 2
