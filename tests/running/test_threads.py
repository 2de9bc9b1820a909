import threading

import pytest

from aim_agents.running.threads import Crew


def steps(log, name, n):
    for _ in range(n):
        log.append(name)
        yield


def test_shared_tasks_come_last_and_take_turns():
    log = []
    shared = [steps(log, "x", 3), steps(log, "y", 1), steps(log, "z", 2)]
    Crew(1, lambda: None).run([steps(log, "a", 2), steps(log, "b", 2)], lambda: False, shared)
    assert "".join(log) == "aabbxyzxzx"


def test_every_step_is_done_once_on_many_threads():
    log = []
    tasks = [steps(log, k, 500) for k in range(12)]
    Crew(4, lambda: None).run(tasks[:7], lambda: False, tasks[7:])
    assert sorted(log) == sorted(list(range(12)) * 500)


def test_an_error_in_a_shared_task_ends_the_others():
    def endless():
        while True:
            started.set()
            yield

    def failing():
        started.wait()
        yield
        raise ValueError("the cause")

    started = threading.Event()
    with pytest.raises(ValueError, match="the cause"):
        Crew(2, lambda: None).run([], lambda: False, [endless(), failing(), endless()])
