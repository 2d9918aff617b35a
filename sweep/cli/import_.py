"""`hpf import`: a case file from an OpenDSS script or a pandapower net."""

import shlex
from pathlib import Path
from typing import Any

import click

_OTHER_FORMATS = {".p", ".pkl", ".pickle", ".xlsx", ".sqlite", ".db"}
_MAX_LINE = 300  # of a remark on the terminal; the case file has the whole


@click.command("import")
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="CASE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The case file to write; ends in .yaml.",
)
@click.option("--h-max", type=int, help="The case's highest order.  [default: 25, or a spectrum's]")
@click.option(
    "--leave-out", multiple=True, metavar="ELEMENT", help="Such as 'Storage.*'; may be repeated."
)
@click.option("--skip-unsupplied", is_flag=True, help="Leave out loads that no source supplies.")
@click.option("--accept-mismatch", is_flag=True, help="Import though the tools' voltages differ.")
@click.option(
    "--nominal-v",
    type=click.FloatRange(0, 1e7, min_open=True),
    multiple=True,
    metavar="VOLTS",
    help="Rate the levels near this voltage, phase to neutral, by it: 230; may be repeated.",
)
@click.option(
    "--study",
    metavar="FILE",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Also write an OpenDSS model's load shapes as a study over time; ends in .yaml.",
)
@click.option("--no-tables", is_flag=True, help="Write one file, with no CSV tables beside it.")
@click.option("--overwrite", is_flag=True, help="Replace an existing case and its tables.")
def command(
    file: Path, output: Path, study: Path | None, no_tables: bool, overwrite: bool, **options: Any
) -> None:
    """Import an OpenDSS script, or a pandapower net saved as .json.

    The result is compared with that tool's own solution. What cannot be represented is refused.
    """
    import hpfkernel
    from hpfkernel.files import Fault, InputError

    for option, path in (("--output", output), ("--study", study)):
        if path and path.suffix.lower() not in {".yaml", ".yml"}:
            raise click.BadParameter("must end in .yaml", param_hint=option)
    if study and _is_json(file):
        raise click.BadParameter("a pandapower net has no load shapes", param_hint="--study")
    if file.suffix.lower() in _OTHER_FORMATS:
        message = "this format is not read; save the net with pandapower.to_json"
        raise InputError(Fault(message, file=str(file)))
    read = hpfkernel.import_pandapower if _is_json(file) else hpfkernel.import_opendss
    options |= {"load_shapes": True} if study else {}
    imported = read(file, **options)
    written = imported.save(output, tables=not no_tables, overwrite=overwrite, study=study)

    for prefix, remarks in (("assumed", imported.assumptions), ("warning", imported.warnings)):
        for remark in remarks:
            text = "".join(char if char.isprintable() else " " for char in remark)
            rest = f" ... (more in {output.name})" if len(text) > _MAX_LINE else ""
            click.echo(f"{prefix}: {text[:_MAX_LINE]}{rest}", err=True)
    case = imported.case
    counts = len(case.node_names), len(case.branches), len(case.devices)
    click.echo("Nodes: {:,}; branches: {:,}; devices: {:,}".format(*counts))
    click.echo(imported.comparison)
    click.echo(f"Wrote {', '.join(map(str, reversed(written)))}")
    words = ["run", study, "-o", study.with_suffix(".zarr")] if study else ["solve", output]
    click.echo(f"Next: hpf {shlex.join(map(str, words))}", err=True)


def _is_json(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(100).lstrip(b"\xef\xbb\xbf \t\r\n")
    return file.suffix.lower() == ".json" or start.startswith(b"{")
