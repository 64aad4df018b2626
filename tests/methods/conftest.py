import pytest

from canita_client.objective.problem import Problem


@pytest.fixture
def rows_touched(monkeypatch):
    """The number of rows in each evaluation of losses or gradients in this process."""
    counts, evaluate = [], Problem.evaluate

    def counted(problem, *args, **keywords):
        counts.append(sum(problem.sizes))
        return evaluate(problem, *args, **keywords)

    monkeypatch.setattr(Problem, "evaluate", counted)
    return counts
