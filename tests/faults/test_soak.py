import pytest

from benchmarks import soak


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_a_hundred_random_faults_leave_the_undisturbed_model():
    assert [str(figure) for figure in soak.measure(100) if not figure.met] == []
