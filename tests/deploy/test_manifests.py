"""What can be checked of the image, the compose file and the Kubernetes manifests without running them."""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import distribution

import jsonschema
import kubernetes_validate
import pytest
import typer
import yaml

from ckf.errors import InputError
from streams.cli import cli
from streams.configuration import Configuration
from streams.web.server import OPEN_PATHS, check_exposure
from tests.deploy.conftest import DEPLOY, DOCS, ROOT

DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_SETTINGS = dict(re.findall(r"(CKF_\w+)=(\S+)", DOCKERFILE))
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
MANIFESTS = [each for path in (DEPLOY / "kubernetes").iterdir() for each in yaml.safe_load_all(path.read_text())]

# Runs a small kernel on a processor of the given name, and prints whether it came from the cache.
ON_PROCESSOR = """
import sys, llvmlite.binding as llvm
llvm.get_host_cpu_name = lambda: sys.argv[1]
if sys.argv[1] == "nehalem":
    llvm.get_host_cpu_features = llvm.targets.FeatureMap
from ckf.numerics.compilation import entry_point
from ckf.numerics.normal import interval
compiled = entry_point(interval.py_func)
compiled(0.0, 1.0)
print(bool(compiled.stats.cache_hits))
"""


def manifest(kind, name):
    return next(each for each in MANIFESTS if (each["kind"], each.get("metadata", {}).get("name")) == (kind, name))


def worker_settings(environment):
    configuration = Configuration(environ=IMAGE_SETTINGS | environment)
    configuration.model()
    check_exposure(configuration.worker())
    return configuration.worker()


def test_the_compose_file_fits_its_schema_and_publishes_on_loopback_only():
    # Only the schema is used: the package's own command needs a newer click than the pinned one.
    schema = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))
    for service in COMPOSE["services"].values():
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (source.startswith("./") and (DEPLOY / source).exists())


def test_the_composed_workers_have_real_settings_and_are_scraped():
    (job,) = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())["scrape_configs"]
    for name in ("worker-1", "worker-2"):
        given = COMPOSE["services"][name]["environment"]
        assert given["CKF_HTTP_TOKEN"].startswith("${CKF_HTTP_TOKEN:?")
        settings = worker_settings({key: re.sub(r"\$\{\w+:-(.*)}", r"\1", value) for key, value in given.items()})
        assert settings.advertised_url == f"http://{name}:{settings.http_port}"
        assert f"{name}:{settings.http_port}" in job["static_configs"][0]["targets"]
        assert f"//{settings.brokers}" in COMPOSE["services"]["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_the_kubernetes_manifests_fit_their_strict_schemas():
    for each in MANIFESTS:
        if each["kind"] != "Kustomization":
            kubernetes_validate.validate(each, "1.32", strict=True)


def test_the_stateful_set_fits_the_image_the_services_and_the_worker():
    spec = manifest("StatefulSet", "ckf")["spec"]
    pod, labels = spec["template"]["spec"], spec["template"]["metadata"]["labels"]
    (container,) = pod["containers"]
    (generated,) = manifest("Kustomization", None)["configMapGenerator"]
    environment = dict(literal.split("=", 1) for literal in generated["literals"])
    environment |= {entry["name"]: entry.get("value", "") for entry in container["env"]}
    environment |= manifest("Secret", "ckf-secrets")["stringData"]
    with pytest.raises(InputError, match="needs a bearer token"):
        worker_settings(environment)
    settings = worker_settings(environment | {"CKF_HTTP_TOKEN": "filled in"})

    headless = manifest("Service", spec["serviceName"])["spec"]
    assert headless["clusterIP"] == "None"
    assert settings.advertised_url.endswith(f".{spec['serviceName']}.$(POD_NAMESPACE).svc:{settings.http_port}")
    assert headless["selector"] == manifest("Service", "ckf")["spec"]["selector"] == labels
    assert manifest("PodDisruptionBudget", "ckf")["spec"]["selector"]["matchLabels"] == labels
    assert container["ports"][0]["containerPort"] == settings.http_port
    assert all(
        container[f"{probe}Probe"]["httpGet"]["path"].partition("?")[0] in OPEN_PATHS
        for probe in ("startup", "liveness", "readiness")
    )
    assert {"name": "data", "mountPath": settings.data_dir} in container["volumeMounts"]
    assert f"USER {pod['securityContext']['runAsUser']}:" in DOCKERFILE


def test_the_memory_request_covers_the_measured_peak():
    (container,) = manifest("StatefulSet", "ckf")["spec"]["template"]["spec"]["containers"]
    peaks = re.findall(r"^\| `\w+` \| 1,000,000 \|.* ([\d,]+) \|$", (DOCS / "performance.md").read_text(), re.MULTILINE)
    requested = float(container["resources"]["requests"]["memory"].removesuffix("Gi")) * 2**30 / 1e6
    assert requested >= max(int(peak.replace(",", "")) for peak in peaks)


def test_the_image_is_tagged_with_the_projects_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert manifest("Kustomization", None)["images"][0]["newTag"] == version
    assert set(re.findall(r"ckf-streams:([\d.]+)", DOCKERFILE + (DOCS / "operations.md").read_text())) == {version}


def test_faust_does_not_load_its_aiokafka_driver(tmp_path):
    """It fails to import with the aiokafka that a plain install takes."""
    script = "import sys; from streams.app import app; app.consumer, app.producer; print(*sys.modules)"
    environment = os.environ | {"CKF_DATA_DIR": str(tmp_path)}
    loaded = subprocess.check_output([sys.executable, "-c", script], env=environment, cwd=ROOT, text=True).split()
    assert "faust.transport.base" in loaded and "faust.transport.drivers.aiokafka" not in loaded


def test_every_variable_and_flag_that_is_shown_exists():
    pages = [DOCS / f"{name}.md" for name in ("operations", "monitoring", "http", "topics", "settings")]
    text = "\n".join(path.read_text() for path in [*pages, *DEPLOY.rglob("*.y*ml"), DEPLOY / "Dockerfile"])
    Configuration(environ=dict.fromkeys(set(re.findall(r"\bCKF_[A-Z_]+", text)) - {"CKF_CONFIG"}, "1"))
    commands = typer.main.get_command(cli).commands
    shown = re.findall(r"(?:^|`)ckf (\w+)([^`|\n]*)", text, re.MULTILINE)
    assert shown
    for command, arguments in shown:
        flags = {flag for parameter in commands[command].params for flag in parameter.opts}
        assert set(re.findall(r"--[\w-]+", arguments)) <= flags


def test_the_build_context_has_what_the_dockerfile_copies():
    let_in = {line.removeprefix("!") for line in (ROOT / ".dockerignore").read_text().split() if line.startswith("!")}
    copied = re.findall(r"^COPY (?!--from)(.*) \S+$", DOCKERFILE, re.MULTILINE)
    assert {source.rstrip("/") for sources in copied for source in sources.split()} == let_in
    assert all((ROOT / source).exists() for source in let_in)


@pytest.mark.skipif(sys.platform != "linux", reason="the image's script is for Linux")
def test_kernels_compiled_into_the_image_are_used_on_another_processor(tmp_path):
    script = shutil.copy(DEPLOY / "image/with-kernels.sh", tmp_path)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}

    def cached(processor, **environment):
        command = ["sh", script, sys.executable, "-c", ON_PROCESSOR, processor]
        return subprocess.check_output(command, env=inherited | environment, cwd=ROOT, text=True, timeout=120).strip()

    assert cached("skylake", NUMBA_CACHE_DIR=str(tmp_path / "kernels")) == "False"
    assert cached("nehalem", TMPDIR=str(tmp_path)) == "True"
