"""This module reads the files that lie beside a YAML topology with the key `node_files`.

The layout is Kathará's. NODE.startup is a node's start-up script, and the folder NODE has the files
of a machine. NODE is the node's host name. `lab save` writes such folders.
"""

from pathlib import Path

from lab.common.text import join_unique
from lab.topology.machine import CONFIG_PATHS, Machine, read_file, read_tree
from lab.topology.model import Topology

YAML_NAME = "lab.yaml"
"""`lab up FOLDER` looks for the topology under this name."""


def add(topology: Topology, folder: Path) -> None:
    """Give the nodes their scripts and their files."""
    for node in topology.nodes.values():
        script, tree = folder / f"{node.hostname}.startup", folder / node.hostname
        if script.exists():
            node.startup_script = read_file(script).data.decode(errors="surrogateescape")
        if tree.is_dir():
            node.machine = node.machine or Machine()
            files = read_tree(tree)
            node.machine.files |= files
            if node.daemon and CONFIG_PATHS[node.daemon] in files:
                node.machine.config = f"{tree}{CONFIG_PATHS[node.daemon]}"
    hostnames = {node.hostname for node in topology.nodes.values()}
    if unused := [s.name for s in sorted(folder.glob("*.startup")) if s.stem not in hostnames]:
        topology.notes.append(
            f"no node has the host name of these files, so they do not run: {join_unique(unused)}"
        )
