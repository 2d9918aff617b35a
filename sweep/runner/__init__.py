"""Running a study: its blocks are Dask tasks, and the workers write them to the store."""

from collections.abc import Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any

from hpfkernel.files import InputError
from sweep.cluster import LocalPool, Pool
from sweep.runner.execution import Options, execute
from sweep.runner.progress import Progress
from sweep.store.location import StorePath, locate
from sweep.study import Study, load_study
from sweep.wording import counted

if TYPE_CHECKING:
    import xarray as xr
    from distributed import Client

__all__ = ["run"]


def run(
    study: Study | StorePath | Mapping[str, Any],
    store: StorePath,
    client: "Client | None" = None,
    *,
    workers: int | None = None,
    overwrite: bool = False,
    extend: bool = False,
    fail_fast: bool = False,
    block_size: int | None = None,
    worker_timeout_s: float | None = None,
    progress: bool = True,
) -> "xr.Dataset":
    """Solve every case of a study that `store` does not have yet, and open the results.

    Args:
        study: A study, the path of its file, or a dict of that file's keys.
        store: A path, or an fsspec URL such as `s3://bucket/night.zarr`.
        client: Your own Dask client, which stays open. Without one, workers are started on this
            machine for the length of the run; a script needs no `__main__` guard for them.
        workers: How many to start on this machine; by default one for each core, and none for
            a study that is solved before they would be up.
        overwrite: Discard a store that is there. Any other folder is never touched.
        extend: If the study has more labels on its axes than the store, solve only the new cases.
        fail_fast: Return after the first block with an unsolved case, leaving the rest pending.
        block_size: The most cases in a block of a new store; by default it suits the study.
        worker_timeout_s: Give up after this many seconds without progress; by default 600.
        progress: Show it on standard error. Warnings go there in any case.

    Returns:
        The store, as `open_results` opens it.

    Raises:
        InputError: The store belongs to other input, or is not one of ours. Nothing was written.
        RunError: The cluster or the storage failed. Calling this again resumes the run.
    """
    from sweep.store import open_results

    if client is not None and workers is not None:
        raise InputError("give either a client or a number of workers, not both")
    if overwrite and extend:
        raise InputError("give either overwrite or extend, not both")
    if not isinstance(study, Study):
        study = load_study(study) if isinstance(study, str | PathLike) else Study.from_dict(study)
    pool = LocalPool(workers) if client is None else Pool(client)
    if worker_timeout_s is not None:
        pool.patience_s = worker_timeout_s
    options = Options(overwrite, fail_fast, block_size=block_size, extend=extend)
    report = Progress(shown=progress)
    survey = execute(study, locate(store), pool, options, report)
    if survey.unsolved:
        count = counted(survey.unsolved, "case")
        report.warn(f"{count} could not be solved; sweep.store.failure_reasons(results) says why")
    for warning in survey.warnings():
        report.warn(warning)
    return open_results(store)
