import threading
import time

import pytest

from junction.runtime.threads import Crew, beside, stop_if_abandoned


def test_a_crew_shares_its_items_and_keeps_their_order():
    meeting = threading.Barrier(3, timeout=60)

    def work(item):
        if item < 3:
            meeting.wait()
        return item**2

    with Crew(3) as crew:
        assert crew.map(work, list(range(50))) == [n**2 for n in range(50)]


def test_the_error_of_a_helper_reaches_the_caller():
    meeting, caller = threading.Barrier(2, timeout=60), threading.current_thread()

    def work(_):
        meeting.wait()
        return 1 / (threading.current_thread() is caller)

    with Crew(2) as crew, pytest.raises(ZeroDivisionError):
        crew.map(work, [0, 1])


def test_work_beside_gives_its_value_or_is_abandoned():
    with beside(threading.current_thread) as ready:
        assert ready() is not threading.current_thread()
    finished = []

    def long_work():
        for _ in range(6000):
            stop_if_abandoned()
            time.sleep(0.01)
        finished.append(True)

    with pytest.raises(KeyboardInterrupt), beside(long_work):
        raise KeyboardInterrupt
    assert not finished
