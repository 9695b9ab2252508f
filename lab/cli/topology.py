"""lab topologies and validate."""

import click

from lab.cli import completion
from lab.cli.common import (
    hosts_option,
    json_option,
    print_json,
    print_links,
    print_notes,
    print_table,
    script_arguments,
)
from lab.common.text import escape_controls, format_count
from lab.topology import sources
from lab.topology.formats import yaml_writer
from lab.topology.summary import describe


@click.command()
@click.option("--zoo", is_flag=True, help="List the Internet Topology Zoo's networks instead.")
@json_option
def topologies(zoo: bool, as_json: bool) -> None:
    """List the built-in networks."""
    if zoo:
        from lab.topology.formats.graph_file import zoo_names

        names = [f"zoo:{name}" for name in zoo_names()]
        return print_json(names) if as_json else click.echo("\n".join(names))
    rows = [
        {
            "name": t.name,
            "routers": len(t.routers),
            "hosts": len(t.hosts),
            "description": t.description,
            "file": str(path),
        }
        for path in sources.built_in_paths().values()
        for t in [sources.load(path)]
    ]
    if as_json:
        return print_json(rows)
    print_table(["NAME", "ROUTERS", "HOSTS", ""], (list(row.values())[:4] for row in rows))
    click.echo(
        "\nAlso: chain:N, ring:N, grid:RxC, zoo:NAME, Mininet scripts, YAML, GraphML or GML."
    )


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@hosts_option
@json_option
@click.option("--yaml", "as_yaml", is_flag=True, help="Print it in the lab's own format.")
def validate(
    topology: str, arguments: tuple[str, ...], hosts: bool | None, as_json: bool, as_yaml: bool
) -> None:
    """Check a topology, and show the addresses that it would get."""
    if as_json and as_yaml:
        raise click.UsageError("--json and --yaml do not go together")
    network = sources.load(topology, hosts, arguments)
    if as_json:
        return print_json(describe(network))
    if as_yaml:
        return click.echo(yaml_writer.write(network), nl=False)
    print_notes(network.notes)
    print_links(describe(network)["links"])
    parts = [
        format_count(len(network.routers), "router"),
        format_count(len(network.hosts), "host"),
        format_count(len(network.links), "link"),
    ]
    click.echo(f"\n{escape_controls(network.name)} is valid: {', '.join(parts)}.")


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "-o", "--output", default="-", metavar="FILE.svg", help="By default, standard output."
)
@hosts_option
def graph(topology: str, arguments: tuple[str, ...], output: str, hosts: bool | None) -> None:
    """Draw a topology as SVG."""
    from lab.view.picture import draw

    if output != "-" and not output.lower().endswith(".svg"):
        raise click.UsageError("the picture is SVG, so its file's name must end in .svg")
    network = sources.load(topology, hosts, arguments)
    print_notes(network.notes)
    picture = draw(network)
    with click.open_file(output, "w", encoding="utf-8") as file:
        file.write(picture + "\n")
