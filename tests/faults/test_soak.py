import pytest

from benchmarks import soak


@pytest.mark.slow
@pytest.mark.timeout(900)
@pytest.mark.parametrize("name", soak.RUNS)
def test_random_faults_leave_the_undisturbed_model(name):
    assert [str(figure) for figure in soak.soak(name) if not figure.met] == []
