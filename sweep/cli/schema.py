"""`hpf schema`: the JSON Schema of a kind of file, for an editor."""

import click

KINDS = ("case", "study", "limits")


@click.command("schema")
@click.argument("kind", type=click.Choice(KINDS))
def command(kind: str) -> None:
    """Print the JSON Schema of a kind of file, for an editor."""
    from sweep.schemas import schema_text

    click.echo(schema_text(kind), nl=False)
