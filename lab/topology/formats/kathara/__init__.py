"""This package reads a lab that was written for Kathará. docs/kathara.md has the rules.

Kathará runs each node in a Docker container. Here each node becomes a machine, and each collision
domain becomes a hub. No interface gets an address: the nodes' start-up files set those.
"""

from pathlib import Path

from lab.common.text import join_unique, notes_by_problem
from lab.common.user_files import Location
from lab.topology import names
from lab.topology.draft import Draft, EndDraft, LinkDraft, NodeDraft
from lab.topology.formats.kathara import lab_conf, machines
from lab.topology.model import KERNEL_PROGRAM, Node, NodeKind
from lab.topology.routing import RoutingMode

CONF_NAME = "lab.conf"


def read(folder: Path) -> Draft:
    """Read the lab in a folder that has a file lab.conf."""
    conf = lab_conf.read(folder / CONF_NAME)
    draft = Draft(folder.resolve().name, Location(folder / CONF_NAME), description=conf.description)
    draft.main_file = str(folder.resolve() / CONF_NAME)
    order = list(conf.nodes)
    if (folder / "lab.dep").exists():
        order = lab_conf.start_order(folder / "lab.dep", order)
    problems = {}
    for name in order:
        given = conf.nodes[name]
        machine = machines.read(folder, given)
        problems[name] = machines.problems(given, machine)
        node = Node(name, NodeKind.HOST, machine=machine)
        node.startup_script = machines.startup_script(given, machine)
        # In Kathará every node forwards packets. The kind decides only how the lab shows the node.
        if len(given.attachments) > 1:
            node.kind, node.program = NodeKind.ROUTER, KERNEL_PROGRAM
            node.chosen_routing = RoutingMode.NONE
        draft.nodes.append(NodeDraft(node, given.location, wants_gateway=False))
    _add_domains(draft, conf)
    draft.notes += notes_by_problem(problems) + _unused_file_notes(folder, conf)
    return draft


def _add_domains(draft: Draft, conf: lab_conf.LabConf) -> None:
    """Add a hub for each collision domain, and a link for each interface."""
    taken = {names.lookup_key(name) for name in conf.nodes}
    hubs: dict[str, str] = {}
    for node in conf.nodes.values():
        for number, (domain, mac, location) in sorted(node.attachments.items()):
            if domain not in hubs:
                # Kathará allows a node `a` beside the domains `a` and `A`. The lab does not.
                name = domain
                while names.lookup_key(name) in taken:
                    name += "-lan"
                taken.add(names.lookup_key(name))
                hubs[domain] = name
                draft.nodes.append(NodeDraft(Node(name, NodeKind.SWITCH, is_hub=True), location))
            end = EndDraft(node.name, location, f"eth{number}", mac=mac, wants_address=False)
            draft.links.append(LinkDraft((end, EndDraft(hubs[domain], location)), location))


def _unused_file_notes(folder: Path, conf: lab_conf.LabConf) -> list[str]:
    notes = []
    if (folder / "lab.ext").exists():
        notes.append("lab.ext is not used, because a lab cannot reach this computer's interfaces")
    scripts = sorted([*folder.glob("*.startup"), *folder.glob("*.shutdown")])
    if unused := [s.name for s in scripts if s.stem not in conf.nodes and s.stem != "shared"]:
        notes.append(
            f"lab.conf has no node for these files, so they do not run: {join_unique(unused)}"
        )
    return notes
