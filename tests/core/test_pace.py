"""The bar and the time that is left, as a plan grows."""

import re

import pytest

from napari_graphwire.core import pace
from napari_graphwire.core.progress import span


@pytest.fixture
def clock(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(pace.time, "monotonic", lambda: now[0])
    return now


def work(progress, clock, seconds):
    for tenth in range(1, 11):
        clock[0] += seconds / 10
        progress("Working", tenth / 10)


def test_extra_work_lengthens_the_time_left_and_never_sets_the_bar_back(clock):
    told = []
    plan = pace.Pace(lambda message, done: told.append((clock[0], message, done)))
    with plan.step(1, later=1) as progress:
        work(progress, clock, 20)
        before = len(told)
        with pace.extra_work(span(progress, 1, 1), 2) as extra:
            work(extra, clock, 40)
    with plan.step(1, later=0) as progress:
        work(progress, clock, 20)
    shares = [done for *_, done in told]
    assert shares == sorted(shares) and shares[-1] == pytest.approx(1)
    for index, (now, message, _) in enumerate(told[1:], 1):
        stated = int(re.fullmatch(r"Working; about (\d+) s left", message)[1])
        assert stated == pytest.approx((40 if index < before else 80) - now, abs=5.1)


def test_the_time_is_a_least_one_until_a_search_shows_how_hard_it_is(clock):
    told = []
    plan = pace.Pace(lambda message, _: told.append(message))
    plan.is_open = True
    with plan.step(1, later=1) as progress:
        work(progress, clock, 20)
        assert told[-1] == "Working; at least 25 s left"
        with pace.extra_work(span(progress, 1, 1), 2) as extra:
            work(extra, clock, 40)
    assert told[-1].startswith("Working; about 2")


def test_a_run_that_another_follows_tells_the_time_of_both(clock):
    told = []
    plan = pace.Pace(lambda *report: told.append(report))
    with pace.followed_by(1), pace.followed_by(2), plan.step(1, later=0) as progress:
        work(progress, clock, 21)
    assert told[-1] == ("Working; about 65 s left", pytest.approx(1))


def test_a_message_keeps_its_own_time_and_others_get_one():
    assert pace.with_time_left("Training", 60, 0.2) == "Training; about 4 min left"
    assert pace.with_time_left("Training", 60, 0.01) == "Training"
    assert pace.with_time_left("Refining; about 5 s left", 60, 0.2) == "Refining; about 5 s left"


def test_extra_work_outside_a_run_still_reports():
    told = []
    with pace.extra_work(lambda *report: told.append(report), 1) as progress:
        progress("Working", 0.5)
    assert told == [("Working", 1.0)]
