"""The manifests, rendered by kubectl and checked offline. No cluster is involved."""

import shutil
import subprocess
from pathlib import Path

import kubernetes_validate
import pytest
import yaml
from kubernetes_validate.utils import ValidationError, latest_version

from canita.cli import _canita
from canita.tools.certs import make_certificates
from canita_common.transport.channel import Address

MANIFESTS = Path(__file__).parents[2] / "deploy" / "kubernetes"
OLDEST = "1.31"
LONGEST_BACKOFF = 600
"""Seconds for which the Job controller may wait before it replaces a pod."""


@pytest.fixture(scope="module")
def objects(tmp_path_factory):
    """What a user applies after making the certificates and asking for 7 clients."""
    if not shutil.which("kubectl"):
        pytest.skip("needs kubectl")
    folder = tmp_path_factory.mktemp("kubernetes")
    shutil.copytree(MANIFESTS, folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("certs"))
    make_certificates(folder / "certs", ["canita-server"], 1)
    settings = folder / "kustomization.yaml"
    settings.write_text(settings.read_text().replace("CANITA_CLIENTS=4", "CANITA_CLIENTS=7"))
    rendered = subprocess.check_output(["kubectl", "kustomize", folder], timeout=120)
    return [*yaml.safe_load_all(rendered), yaml.safe_load((folder / "results.yaml").read_text())]


def find(objects, kind, name):
    [found] = [o for o in objects if (o["kind"], o["metadata"]["name"]) == (kind, name)]
    return found


def pod(objects, job):
    return find(objects, "Job", job)["spec"]["template"]


def parsed(objects, job, monkeypatch):
    """The options that canita reads from a pod's arguments and environment."""
    [container] = pod(objects, job)["spec"]["containers"]
    environment = find(objects, "ConfigMap", container["envFrom"][0]["configMapRef"]["name"])[
        "data"
    ]
    name, *arguments = container["args"]
    command = _canita.get_command(None, name)
    assert set(environment) <= {known for p in command.params for known in p.envvar}
    for variable, value in environment.items():
        monkeypatch.setenv(variable, value)
    values = command.make_context(name, arguments).params
    return {max(p.opts, key=len): values[p.name] for p in command.params if p.name in values}


@pytest.mark.parametrize("version", [OLDEST, latest_version()])
def test_every_object_fits_its_schema(objects, version):
    kinds = {"ConfigMap", "Job", "PersistentVolumeClaim", "Pod", "Secret", "Service"}
    assert {item["kind"] for item in objects} == kinds
    for item in objects:
        kubernetes_validate.validate(item, version, strict=True)


def test_the_schemas_refuse_a_misspelt_field(objects):
    job = find(objects, "Job", "canita-clients")
    with pytest.raises(ValidationError, match="paralelism"):
        kubernetes_validate.validate(job | {"spec": job["spec"] | {"paralelism": 7}}, OLDEST, True)


def test_one_setting_gives_the_pods_and_the_servers_count(objects, monkeypatch):
    clients = find(objects, "Job", "canita-clients")["spec"]
    assert clients["parallelism"] == clients["completions"] == 7
    assert parsed(objects, "canita-server", monkeypatch)["--clients"] == 7


def test_each_end_outwaits_the_slowest_replacement_of_the_other(objects, monkeypatch):
    [server] = pod(objects, "canita-server")["spec"]["containers"]
    start_up = server["startupProbe"]["periodSeconds"] * server["startupProbe"]["failureThreshold"]
    limits = {"canita-server": "--join-timeout", "canita-clients": "--reconnect-timeout"}
    for job, limit in limits.items():
        assert parsed(objects, job, monkeypatch)[limit] > LONGEST_BACKOFF + start_up


def test_clients_and_probes_use_the_ports_that_the_server_opens(objects, monkeypatch):
    server = parsed(objects, "canita-server", monkeypatch)
    listen, health = (Address.parse(str(server[f])) for f in ("--listen", "--health-listen"))
    target = Address.parse(str(parsed(objects, "canita-clients", monkeypatch)["--server"]))
    service, template = find(objects, "Service", target.host)["spec"], pod(objects, "canita-server")
    [container], [port] = template["spec"]["containers"], service["ports"]
    named = {entry["name"]: entry["containerPort"] for entry in container["ports"]}
    assert service["selector"].items() <= template["metadata"]["labels"].items()
    assert (port["port"], named[port["targetPort"]]) == (target.port, listen.port)
    for probe in ("startupProbe", "readinessProbe", "livenessProbe"):
        assert container[probe]["grpc"]["port"] == health.port


@pytest.mark.parametrize("job", ["canita-server", "canita-clients"])
def test_the_tls_folder_is_a_secret_without_the_authoritys_key(objects, job, monkeypatch):
    spec, folder = pod(objects, job)["spec"], str(parsed(objects, job, monkeypatch)["--tls"])
    [mount] = [m for m in spec["containers"][0]["volumeMounts"] if m["mountPath"] == folder]
    [volume] = [v for v in spec["volumes"] if v["name"] == mount["name"]]
    secret = find(objects, "Secret", volume["secret"]["secretName"])
    assert set(secret["data"]) == {"ca.pem", "cert.pem", "key.pem"}
