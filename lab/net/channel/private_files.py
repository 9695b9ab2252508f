"""Where a lab keeps its files."""

RUN_DIR = "/run/lab"
"""In the lab's private /run, which is gone with its last process."""
WORK_DIR = f"{RUN_DIR}/work"
"""A bounded scratch folder for submissions."""
TABLES_DIR = f"{RUN_DIR}/tables"
WORK_MEGABYTES = 256


def control_path(hostname: str) -> str:
    return f"{RUN_DIR}/{hostname}.control"


def table_path(hostname: str) -> str:
    return f"{TABLES_DIR}/{hostname}.txt"
