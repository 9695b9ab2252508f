"""This module has the commands `lab topologies`, `lab validate` and `lab graph`."""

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
from lab.common.errors import LabError
from lab.common.text import escape_controls, format_count
from lab.topology import programs, sources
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
        if as_json:
            print_json(names)
        else:
            click.echo("\n".join(names))
        return
    entries = []
    for path in sources.built_in_paths().values():
        network = sources.load(path)
        entries.append(
            {
                "name": network.name,
                "routers": len(network.routers),
                "hosts": len(network.hosts),
                "description": network.description,
                "file": str(path),
            }
        )
    if as_json:
        print_json(entries)
        return
    rows = ((e["name"], e["routers"], e["hosts"], e["description"]) for e in entries)
    print_table(["NAME", "ROUTERS", "HOSTS", ""], rows)
    click.echo(
        "\nYou can also use chain:N, ring:N, grid:RxC, zoo:NAME, a Mininet script, "
        "or a YAML, GraphML or GML file."
    )


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@hosts_option
@json_option
@click.option(
    "--yaml", "as_yaml", is_flag=True, help="Print the topology in the lab's own YAML format."
)
def validate(
    topology: str, arguments: tuple[str, ...], hosts: bool | None, as_json: bool, as_yaml: bool
) -> None:
    """Check a topology, and show the addresses that it would get.

    TOPOLOGY is as for `lab up`.
    """
    if as_json and as_yaml:
        raise click.UsageError("you cannot use --json together with --yaml")
    network = sources.load(topology, hosts, arguments)
    if as_json:
        print_json(describe(network))
        return
    if as_yaml:
        click.echo(yaml_writer.write(network), nl=False)
        return
    print_notes(network.notes)
    try:
        programs.require_addresses(network)
    except LabError as error:  # An option of `lab up` may still cure this.
        print_notes([str(error)])
    print_links(describe(network)["links"])
    counts = [
        format_count(len(network.routers), "router"),
        format_count(len(network.hosts), "host"),
        format_count(len(network.links), "link"),
    ]
    click.echo(f"\n{escape_controls(network.name)} is valid: {', '.join(counts)}.")


@click.command()
@click.argument("topology", shell_complete=completion.topologies)
@script_arguments
@click.option(
    "-o",
    "--output",
    default="-",
    metavar="FILE.svg",
    help="The file to write. By default, the SVG goes to standard output.",
)
@hosts_option
def graph(topology: str, arguments: tuple[str, ...], output: str, hosts: bool | None) -> None:
    """Draw a topology as an SVG picture.

    TOPOLOGY is as for `lab up`.
    """
    from lab.view.picture import draw

    if output != "-" and not output.lower().endswith(".svg"):
        raise click.UsageError("the picture is in SVG format, so the file name must end in .svg")
    network = sources.load(topology, hosts, arguments)
    print_notes(network.notes)
    picture = draw(network)
    with click.open_file(output, "w", encoding="utf-8") as file:
        file.write(picture + "\n")
