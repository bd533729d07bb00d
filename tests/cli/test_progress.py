import threading

from regret.cli import output


def test_the_last_report_is_repeated_through_a_long_step():
    reports, repeated = [], threading.Event()

    def report(*step):
        reports.append(step)
        if reports.count((3, 10)) == 3:
            repeated.set()

    with output._repeated(report, 0.001) as progress:
        progress(3, 10)
        assert repeated.wait(30)
