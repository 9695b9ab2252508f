"""Where a lab keeps its files."""

RUN = "/run/lab"
"""In the lab's private /run, which is gone with its last process."""
WORK = f"{RUN}/work"
"""A bounded scratch folder for submissions."""
TABLES = f"{RUN}/tables"
WORK_MEGABYTES = 256


def control_path(hostname: str) -> str:
    return f"{RUN}/{hostname}.control"


def table_path(hostname: str) -> str:
    return f"{TABLES}/{hostname}.txt"
