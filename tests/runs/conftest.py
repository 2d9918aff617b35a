import logging
import os
import re
import uuid

import pytest
from run_helpers import STUDY, Process, scheduler_in, until

import sweep


@pytest.fixture(scope="session")
def threads():
    """A client of two workers in this process."""
    from distributed import Client, LocalCluster

    loopback = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            processes=False,
            protocol="tcp",
            host="127.0.0.1",
            memory_limit=0,
            silence_logs=logging.CRITICAL,
            **loopback,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_threads(threads):
    """The options that put `hpf run` on those workers."""
    return "--scheduler", threads.scheduler.address


@pytest.fixture(scope="session")
def study_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.yaml"
    path.write_text(STUDY)
    return path


@pytest.fixture(scope="session")
def undisturbed(study_file, tmp_path_factory):
    """The results of `study_file` from a run on this machine in which nothing went wrong."""
    store = tmp_path_factory.mktemp("undisturbed") / "out.zarr"
    results = sweep.run(study_file, store, workers=1, block_size=2).load()
    assert (results.status == 1).all()
    return results


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


@pytest.fixture
def start_run(tmp_path, study_file, store):
    """Starts `hpf run` of the study as a process of its own."""

    def start(*options, env=None):
        arguments = "run", study_file, "-o", store, "--block-size", 2, *options
        return Process(tmp_path, "-m", "sweep", *arguments, env=env)

    return start


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    """It has no workers but those that a test starts."""
    with scheduler_in(tmp_path_factory.mktemp("scheduler")) as process:
        yield process


@pytest.fixture(scope="session")
def s3_endpoint(tmp_path_factory):
    pytest.importorskip("s3fs"), pytest.importorskip("moto")
    folder = tmp_path_factory.mktemp("s3")
    with Process(folder, "-m", "moto.server", "-H", "127.0.0.1", "-p", 0) as server:
        yield until(lambda: re.search(r"http://127\.0\.0\.1:\d+", server.err))[0]


@pytest.fixture
def bucket(s3_endpoint, monkeypatch):
    """The URL of a new bucket in an S3 server of the tests' own."""
    import s3fs

    for name in [name for name in os.environ if name.startswith(("AWS_", "FSSPEC_"))]:
        monkeypatch.delenv(name)
    for name, value in {
        "AWS_ENDPOINT_URL": s3_endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "no_proxy": "127.0.0.1",
    }.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    s3fs.S3FileSystem().mkdir(name := uuid.uuid4().hex)
    yield f"s3://{name}"
    s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def deny_deletes(bucket, monkeypatch):
    """S3 answers a refused DeleteObjects with 200 and a list of errors, which s3fs drops."""
    import s3fs

    call = s3fs.S3FileSystem._call_s3

    def deny(part=""):
        async def refusing(fs, method, *arguments, **keys):
            objects = keys.get("Delete", {}).get("Objects", [])
            if method == "delete_objects" and any(part in item["Key"] for item in objects):
                return {"Errors": [{**item, "Code": "AccessDenied"} for item in objects]}
            if method == "delete_object" and part in keys["Key"]:
                raise PermissionError("Access Denied")
            return await call(fs, method, *arguments, **keys)

        monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", refusing)

    return deny
