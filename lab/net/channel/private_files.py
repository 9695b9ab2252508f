"""This module names the folders and files that only a lab's own processes can see."""

RUN_DIR = "/run/lab"
"""This folder is in the lab's private /run, which disappears with the lab's last process."""
WORK_DIR = f"{RUN_DIR}/work"
"""This is a scratch folder for submissions. It holds at most WORK_MEGABYTES."""
TABLES_DIR = f"{RUN_DIR}/tables"
WORK_MEGABYTES = 256


def control_path(hostname: str) -> str:
    return f"{RUN_DIR}/{hostname}.control"


def table_path(hostname: str) -> str:
    return f"{TABLES_DIR}/{hostname}.txt"
