import gc

import matplotlib
import pytest
from hypothesis import settings

from regret.cli.main import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    """The imports make millions of objects, which the collector would keep walking."""
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)


@pytest.fixture
def command(capsys):
    """Run `regret` in this process; gives (exit code, standard output, standard error)."""

    def run(*words):
        try:
            code = main([str(word) for word in words])
        except SystemExit as stop:
            code = stop.code
        return (code, *capsys.readouterr())

    return run
