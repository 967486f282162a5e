"""The incumbent, the loop that tunes a setting, and the clock."""

import pickle

from ccopt.qp import Deadline
from ccopt.tuning import Estimate, Incumbent, tune


def risks(*failures):
    return [Estimate(failure, 0.04, 0.05) for failure in failures]


def test_a_safe_answer_beats_any_other_and_then_the_cost_decides():
    best = Incumbent()
    offers = [
        ("unjudged", 0.0, None, True, False),
        ("far", 1.0, risks(0.2, 0.01), True, False),
        ("near", 2.0, risks(0.06, 0.06), True, False),
        ("safe", 9.0, risks(0.05, 0.01), True, True),
        ("one fails", 3.0, risks(0.01, 0.051), False, True),
        ("cheaper", 8.0, risks(0.0, 0.0), True, True),
        ("equal", 8.0, risks(0.0, 0.0), False, True),
        ("unjudged", 0.0, None, False, True),
    ]
    for answer, cost, estimates, kept, safe in offers:
        assert (best.offer(answer, cost, estimates), best.safe) == (kept, safe), answer
    assert (best.answer, best.cost) == ("cheaper", 8.0)


def test_tuning_keeps_the_cheapest_safe_answer_and_not_the_last():
    failures, shown = iter([0.049, 0.03, 0.06, 0.02, 0.07, 0.01, 0.0]), []

    def move(tried, estimates):
        shown.append(estimates[0])
        return next(failures)

    best, tried = tune(0.2, lambda failure: (-failure, risks(failure)), move, limit=7)
    assert (best.answer, tried) == (0.049, [0.2, 0.049, 0.03, 0.06, 0.02, 0.07, 0.01])
    assert [round(estimate.least, 9) for estimate in shown] == [0.04] * 4 + [0.03, 0.01]
    assert {estimate.most for estimate in shown} == {0.05}


def test_a_deadline_that_is_sent_to_another_process_keeps_running(monkeypatch):
    now = [100.0]
    monkeypatch.setattr("time.perf_counter", lambda: now[0])
    monkeypatch.setattr("time.time", lambda: 1e6 + now[0])
    deadline = Deadline(10)
    now[0] += 3
    sent = pickle.dumps(deadline)
    now[0] += 4
    assert (deadline.elapsed, deadline.left, pickle.loads(sent).left) == (7, 3, 3)
    now[0] += 3
    assert deadline.expired and not pickle.loads(pickle.dumps(Deadline())).expired
