"""This module runs a script as `python SCRIPT ARGUMENTS` would, and guesses why a run failed.

A script always runs as Python 3 first. Only if it fails with one of `_PYTHON2_ERRORS` does the
runner try again as Python 2. Only that attempt imports the converter and its library, fissix.
"""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from lab.common import user_script
from lab.mininet_import.record import ScriptRequest

_PYTHON2_ERRORS = (SyntaxError, NameError, AttributeError, TypeError, ImportError)
"""Python 2 code typically fails with one of these errors when it runs as Python 3."""
_PYTHON2_MODULES = {
    "commands",
    "ConfigParser",
    "StringIO",
    "cStringIO",
    "cPickle",
    "Queue",
    "thread",
    "urllib2",
    "urlparse",
    "httplib",
    "SocketServer",
    "SimpleHTTPServer",
}
"""These modules of Python 2 have other names in Python 3."""


def run(request: ScriptRequest) -> dict[str, Any]:
    """Run the script, and return the global names that it defines."""
    path = Path(request.path)
    sys.argv = [request.path, *request.arguments]
    sys.path.insert(0, str(path.resolve().parent))
    sys.meta_path.append(_MissingModuleFinder(request.missing_modules))
    if request.python2:
        # These imports must stay here, so that a Python 3 script does not load the converter.
        from lab.mininet_import.inside import python2, python2_library

        python2_library.install()
        python2.convert_imports_from(path.resolve().parent)
        code = python2.to_code(user_script.read_source(path), request.path)
    else:
        code = compile(user_script.read_source(path), request.path, "exec", dont_inherit=True)
    module = ModuleType("__main__" if request.as_main else user_script.MODULE_NAME)
    module.__file__ = request.path
    sys.modules[module.__name__] = module
    exec(code, vars(module))
    return vars(module)


def is_only_python2(request: ScriptRequest) -> bool:
    """Return whether the script has syntax that Python 3 does not accept."""
    try:
        compile(
            user_script.read_source(Path(request.path)), request.path, "exec", dont_inherit=True
        )
    except SyntaxError:
        return True
    return False


def retry_hints(error: BaseException, request: ScriptRequest) -> tuple[bool, str | None]:
    """Return whether the script may be in Python 2, and the name of a missing module, if any."""
    missing = error.name if isinstance(error, ModuleNotFoundError) else None
    if missing and (request.python2 or missing not in _PYTHON2_MODULES):
        return False, missing
    return isinstance(error, _PYTHON2_ERRORS), None


class _MissingModuleFinder(MetaPathFinder, Loader):
    """This import hook replaces missing modules, such as a plotting library, by stubs.

    A stub module accepts any call and does nothing.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self._names = names

    def find_spec(self, name: str, *_context: object) -> ModuleSpec | None:
        # This matches a missing module, and also its submodules, such as `matplotlib.pyplot`.
        is_missing = any(f"{name}.".startswith(f"{missing}.") for missing in self._names)
        return ModuleSpec(name, self, is_package=True) if is_missing else None

    def exec_module(self, module: ModuleType) -> None:
        from unittest.mock import MagicMock

        # Python calls a module's `__getattr__` for each name that the module does not have.
        vars(module).update(__all__=[], __getattr__=lambda name: MagicMock(name=name))
