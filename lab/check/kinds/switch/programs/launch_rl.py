"""This script starts a switch for the course RL, as `CMD ID IFACE...` beside its `configs/`.

Its arguments are the text of `rl_wrapper.py`, then CMD, a configuration, and four interfaces. The
configuration's first line is the ID. Copies of a switch need different configurations, so each runs
in a new folder that has links to the submission's files.
"""

import os
import shutil
import sys
import tempfile
from pathlib import Path

_PORTS = 4

wrapper, *command, configuration = sys.argv[1:-_PORTS]
switch_id, _, text = Path(configuration).read_text().partition("\n")
folder = Path(tempfile.mkdtemp(prefix="switch."))
has_library = os.path.exists("wrapper.py") and os.path.exists("dlink.so")
for path in Path.cwd().iterdir():
    if path.suffix == ".py" and path.is_file():
        shutil.copy(path, folder)  # Python would follow a link, and import from the old folder.
    elif path.name not in ("configs", "__pycache__"):
        (folder / path.name).symlink_to(path)
if not has_library:
    (folder / "wrapper.py").unlink(missing_ok=True)
    (folder / "wrapper.py").write_text(wrapper)
(folder / "configs").mkdir()
(folder / "configs" / f"switch{switch_id}.cfg").write_text(text)
os.chdir(folder)
os.environ["PYTHONPATH"] = str(folder)  # A switch.py in another folder needs the wrapper too.
os.execvp(command[0], [*command, switch_id, *sys.argv[-_PORTS:]])
