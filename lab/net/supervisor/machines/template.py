"""This module makes the template: the files with which all machines of a lab begin.

A machine sees the template through an overlay file system. It reads the template's files until it
changes one, and then it gets its own copy. So a lab pays for the template's memory only once.

The template has a copy of the real /etc, and not /etc itself. In an ordinary user's lab, the real
files belong to a user who does not exist there, so nobody in the lab could change them. The copy
has only the files that every user may read. So it is the same with and without root, and it has no
passwords or private keys.
"""

import contextlib
import os
import pwd
import re
import secrets
import shlex
import shutil
import stat
from base64 import b64encode
from collections.abc import Iterable
from pathlib import Path

from lab.net.channel.private_files import RUN_DIR
from lab.net.supervisor.private_mounts import has_only_root
from lab.topology import services

TEMPLATE = Path(RUN_DIR, "machine-template")
PROGRAM_FOLDERS = ("usr", "bin", "sbin", "lib", "lib32", "lib64", "libx32", "opt")
"""A machine sees these folders of the real computer. Some of them may be symbolic links."""

_OWN_FILES = Path(__file__).with_name("files")
_APACHES_PAGE = Path("/usr/share/apache2/default-site/index.html")
_EMPTY_FOLDERS = (
    *("dev", "proc", "sys", "root", "home", "mnt", "srv", "run/network", "var/www/html"),
    *("etc/frr", "etc/bird", "etc/quagga", "etc/init.d"),
    *("usr/bin", "usr/sbin", "usr/lib", "usr/share", "usr/local/bin", "usr/local/sbin"),
)
_VAR_FOLDERS = ("var", "var/*", "var/cache/*", "var/lib/*", "var/log/*", "var/spool/*")
_FOLDERS_FOR_ALL_USERS = ("tmp", "var/tmp", "run/lock", "var/log/quagga", "var/log/zebra")
_SYMLINKS = {"var/run": "/run", "var/lock": "/run/lock", "etc/zebra": "quagga"}
_MAX_COPIED_BYTES = 1 << 20
"""A larger file in /etc is a database or a cache, and not a configuration."""


def build(paths: Iterable[str]) -> None:
    """Make the template. `paths` are the files that the lab will put into its machines."""
    TEMPLATE.mkdir()
    _copy_etc()
    for pattern in _VAR_FOLDERS:
        for folder in Path("/").glob(pattern):
            _copy_empty_folder(folder)
    for name in _EMPTY_FOLDERS + _FOLDERS_FOR_ALL_USERS:
        (TEMPLATE / name).mkdir(parents=True, exist_ok=True)
    for name in _FOLDERS_FOR_ALL_USERS:
        (TEMPLATE / name).chmod(0o1777)
    for name, target in _SYMLINKS.items():
        _replace(name).symlink_to(target)
    _add_program_folders(paths)
    _add_own_files()
    _add_services()


def _in_template(real: Path) -> Path:
    return TEMPLATE / real.relative_to("/")


def _replace(name: str) -> Path:
    """Return a path in the template at which nothing is. A copied link would lead outside it."""
    path = TEMPLATE / name
    path.parent.mkdir(parents=True, exist_ok=True)
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    path.unlink(missing_ok=True)
    return path


def _copy_etc() -> None:
    _copy_empty_folder(Path("/etc"))
    for parent, folder_names, file_names in os.walk("/etc"):
        for name in [*folder_names, *file_names]:
            real = Path(parent, name)
            with contextlib.suppress(OSError):  # The file is unreadable, or has just been deleted.
                status = real.lstat()
                is_public = status.st_mode & stat.S_IROTH
                if stat.S_ISLNK(status.st_mode):
                    _in_template(real).symlink_to(os.readlink(real))
                elif stat.S_ISDIR(status.st_mode):
                    _copy_empty_folder(real)
                    if not is_public:
                        folder_names.remove(name)
                elif is_public and real.is_file() and status.st_size <= _MAX_COPIED_BYTES:
                    shutil.copy(real, _in_template(real))


def _copy_empty_folder(real: Path) -> None:
    """Make a folder with the owner and the permissions of a real one. Daemons need those."""
    with contextlib.suppress(OSError):  # An ordinary user's lab has no other users to own it.
        status = real.lstat()
        if stat.S_ISDIR(status.st_mode):
            copy = _in_template(real)
            copy.mkdir()
            copy.chmod(stat.S_IMODE(status.st_mode) | stat.S_IRWXU)
            os.chown(copy, status.st_uid, status.st_gid)


def _add_program_folders(paths: Iterable[str]) -> None:
    """Add the folders such as /usr, and those of their subfolders that get a new file.

    The template's folder then hides the owner of the real one, so that the lab can write there.
    """
    for name in PROGRAM_FOLDERS:
        real = Path("/", name)
        if real.is_symlink():
            _in_template(real).symlink_to(os.readlink(real))
        elif real.is_dir():
            _in_template(real).mkdir(exist_ok=True)
    for parent in {Path(path).parent for path in paths}:
        real = parent.resolve()
        while not os.path.isdir(real):
            real = real.parent
        if any(real.is_relative_to(f"/{name}") for name in PROGRAM_FOLDERS):
            _in_template(real).mkdir(parents=True, exist_ok=True)


def _add_own_files() -> None:
    """Add the files in `files/`, and replace the private files that the copy has left out."""
    for source in _OWN_FILES.rglob("*"):
        if source.is_file():
            _write(str(source.relative_to(_OWN_FILES)), source.read_text())
    _write("etc/resolv.conf", "")
    if _APACHES_PAGE.exists():
        _write("var/www/html/index.html", _APACHES_PAGE.read_text())
    _write("etc/shadow", "".join(f"{user.pw_name}:*:::::::\n" for user in pwd.getpwall()))
    if has_only_root():
        # BIND tests whether its change of user has worked, so a faked change makes it crash.
        users = (TEMPLATE / "etc/passwd").read_text(errors="replace")
        _write("etc/passwd", re.sub(r"(?m)^bind:x:\d+:\d+:", "bind:x:0:0:", users))
    secret = b64encode(secrets.token_bytes(32)).decode()
    _write(
        "etc/bind/rndc.key", f'key "rndc-key" {{ algorithm hmac-sha256; secret "{secret}"; }};\n'
    )


def _add_services() -> None:
    """Give each name of a service a script, which starts the service or names its package."""
    for name, service in services.BY_NAME.items():
        if not service.is_installed:
            message = shlex.quote(f"{name} cannot start, because {service.advice}")
            _write(f"etc/init.d/{name}", f"#!/bin/sh\necho {message} >&2\nexit 5\n")
        elif name != service.name:
            _write(f"etc/init.d/{name}", f'#!/bin/sh\nexec /etc/init.d/{service.name} "$@"\n')


def _write(name: str, text: str) -> None:
    path = _replace(name)
    path.write_text(text)
    if text.startswith("#!"):
        path.chmod(0o755)
