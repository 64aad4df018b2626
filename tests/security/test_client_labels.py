"""`canita client` keeps labels that look like measurements at its site."""

import numpy as np
import pytest

from tests.support.processes import summary

pytestmark = pytest.mark.slow


def write_table(path, labels):
    rows = (f"{row % 7},{row % 3},{label}\n" for row, label in enumerate(labels))
    path.write_text("age,grade,pay\n" + "".join(rows))


@pytest.mark.parametrize("loss", [(), ("--loss", "softmax")])
def test_each_site_stops_and_no_salary_leaves_it(canita, loss):
    salaries = np.random.default_rng(0).integers(10**7, 10**8, (2, 30))
    server = canita.server("--clients", 2, "--out", "run", *loss)
    clients = []
    for name, own in zip(("a.csv", "b.csv"), salaries, strict=True):
        write_table(canita.folder / name, own)
        clients.append(canita.client(server.address, "--data", name, "--label", "pay"))
    logs = [client.finish(2) for client in clients]
    for log in logs:
        assert "--loss squared to predict a number" in log
        assert "--disclose-labels" in log or not loss
    server.wait_for_log("(?s)(--loss squared to predict a number.*){2}")
    server.terminate()
    server.wait()
    stored = [path.read_bytes() for path in (canita.folder / "run").rglob("*") if path.is_file()]
    everything = b"".join([server.log.encode(), *map(str.encode, logs), *stored])
    for salary in salaries.ravel():
        assert str(salary).encode() not in everything
        assert np.float64(salary).tobytes() not in everything


def test_a_site_may_say_that_such_labels_are_classes(canita):
    write_table(canita.folder / "codes.csv", range(1000, 1012))
    server = canita.server("--clients", 1, "--loss", "softmax", "--rounds", 2, "--out", "run")
    site = ("--data", "codes.csv", "--label", "pay")
    canita.client(server.address, *site).finish(2)
    canita.client(server.address, *site, "--disclose-labels").finish()
    server.finish()
    assert summary(canita.folder / "run")["rounds"] == 2
