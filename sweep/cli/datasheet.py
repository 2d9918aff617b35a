"""`hpf datasheet`: the converter type that a datasheet stands for, to edit."""

import click


@click.command("datasheet")
@click.option("--s-kva", type=float, required=True, help="The rated apparent power.")
@click.option("--switching-khz", type=float, required=True, help="The switching frequency.")
@click.option("--v-ll-kv", type=float, help="The rated voltage of a three-phase converter.")
@click.option("--v-ln-v", type=float, help="The rated voltage of a single-phase converter.")
@click.option("--name", default="typical", show_default=True, help="The name of the type.")
def command(name: str, **sheet: float | None) -> None:
    """Print a typical converter type for a rating, as YAML."""
    import yaml

    from hpfkernel.case import Datasheet

    given = {key: value for key, value in sheet.items() if value is not None}
    design = Datasheet(**given).design()
    click.echo(f"# For {', '.join(f'{key}: {value:g}' for key, value in given.items())}.")
    click.echo("# A typical design, not the maker's: edit the values that you know.")
    types = {"converter_types": {name: design}}
    click.echo(yaml.safe_dump(types, default_flow_style=None, sort_keys=False, width=100), nl=False)
