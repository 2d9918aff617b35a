"""`hpf examples`: the example cases and studies, as files to edit."""

from pathlib import Path

import click

from sweep.cli.output import quoted
from sweep.cli.schema import KINDS

FIRST_STUDY = "cigre_sweep.yaml"


@click.command("examples")
@click.argument("folder", metavar="DIR", type=click.Path(file_okay=False, path_type=Path))
@click.option("--overwrite", is_flag=True, help="Replace files that differ from the examples.")
def command(folder: Path, overwrite: bool) -> None:
    """Write the example cases and studies, and their schemas, into a folder."""
    from hpfkernel.files import Fault, InputError
    from sweep.schemas import schema_text

    source = _examples_folder()
    files = {
        folder / path.relative_to(source): path.read_bytes().replace(
            b"=../docs/schemas/", b"=schemas/"
        )
        for path in sorted(source.rglob("[!.]*"))
        if path.suffix in {".yaml", ".csv"} and path.is_file()
    }
    if not files:
        raise FileNotFoundError(f"this installation has no examples in {source}")
    files |= {folder / "schemas" / f"{kind}.json": schema_text(kind).encode() for kind in KINDS}
    to_write = {path: content for path, content in files.items() if not _holds(path, content)}
    if not overwrite and (edited := [path for path in to_write if path.exists()]):
        message = "differs from the example; choose another folder, or give --overwrite"
        raise InputError(Fault(message, file=str(path)) for path in edited)
    for path, content in to_write.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
    click.echo("\n".join(map(str, files)))
    study = quoted(folder / FIRST_STUDY)
    click.echo(f"Next: hpf run {study} -o cigre.zarr", err=True)


def _examples_folder() -> Path:
    """A wheel has them inside the package, a checkout beside it."""
    package = Path(__file__).resolve().parents[1]
    return package / "configs" if (package / "configs").is_dir() else package.parent / "configs"


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.read_bytes() == content
