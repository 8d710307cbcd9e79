"""Attributes that are worked out when they are first read."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from threading import Barrier

from imreg.caching import cached_property


@dataclass(frozen=True)
class Meeting:
    barrier: Barrier

    @cached_property
    def arrival(self):
        return [self.barrier.wait(timeout=20)]


def test_it_is_worked_out_once():
    meeting = Meeting(Barrier(1))
    assert meeting.arrival is meeting.arrival


def test_two_threads_work_on_two_instances_at_once():
    barrier = Barrier(2)
    with ThreadPoolExecutor(2) as pool:
        arrivals = pool.map(lambda meeting: meeting.arrival, [Meeting(barrier), Meeting(barrier)])
    assert sorted(arrivals) == [[0], [1]]
