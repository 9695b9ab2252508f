"""This module compiles Python 2 source for Python 3. Every line keeps its number.

It uses fissix, a maintained copy of 2to3. Import this module only for an attempt that runs a script
as Python 2, because fissix is slow to import and writes a cache.
"""

import ast
import builtins
import re
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import CodeType
from typing import Any

from fissix import refactor
from fissix.pgen2.parse import ParseError
from fissix.pgen2.tokenize import TokenError

# The other fixes of fissix add imports, which would move lines, or change code that still works.
_FIXES = "print except raise exec ne repr numliterals dict has_key xrange map filter zip unicode"
_FIXES += " basestring long raw_input imports urllib tuple_params paren next standarderror"
_DIVIDE_NAME = "_python2_divide"
"""The converted code calls `_divide` by this name."""


def to_code(source: str | bytes, path: str) -> CodeType:
    """Convert Python 2 source and compile it."""
    text = source.decode("latin-1") if isinstance(source, bytes) else source
    # Python 2 allows a mix of tabs and spaces, with a tab stop every 8 columns.
    text = re.sub(r"^[ \t]+", lambda indent: indent[0].expandtabs(8), text, flags=re.MULTILINE)
    tool = refactor.RefactoringTool([f"fissix.fixes.fix_{name}" for name in _FIXES.split()])
    try:
        text = str(tool.refactor_string(text + "\n", path))
    except ParseError as error:
        _prefix, (line, _column) = error.context
        raise SyntaxError("invalid syntax", (path, line, 1, "")) from None
    except TokenError:
        pass  # `ast.parse` reports the same mistake below, with a better message.
    tree = ast.parse(text, path)
    # With `from __future__ import division`, Python 2 already divides as Python 3 does.
    if not re.search(r"__future__.*\bdivision", text):
        tree = ast.fix_missing_locations(_Python2Division().visit(tree))
    setattr(builtins, _DIVIDE_NAME, _divide)  # Every module can use a built-in with no import.
    return compile(tree, path, "exec", dont_inherit=True)


def convert_imports_from(folder: Path) -> None:
    """Convert the modules that the script imports from this folder too, except installed ones."""
    original = SourceFileLoader.source_to_code

    def source_to_code(loader: Any, data: bytes, path: str, **options: Any) -> CodeType:
        if Path(path).is_relative_to(folder) and not re.search(r"/lib/python3", path):
            return to_code(data, path)
        return original(loader, data, path, **options)

    SourceFileLoader.source_to_code = source_to_code  # type: ignore[assignment, method-assign]


def _divide(a: Any, b: Any) -> Any:
    """Divide as Python 2 does: the quotient of two integers is rounded down."""
    return a // b if isinstance(a, int) and isinstance(b, int) else a / b


class _Python2Division(ast.NodeTransformer):
    """This transformer replaces each `/` and `/=` by a call of `_divide`."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div):
            return node
        call = ast.Call(ast.Name(_DIVIDE_NAME, ast.Load()), [node.left, node.right], [])
        return ast.copy_location(call, node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div):
            return node
        # `x /= y` becomes `x = _divide(x, y)`. The tree marks `node.target` as something to write,
        # so it is printed and parsed again, to get an `x` that can be read.
        old_value = ast.parse(ast.unparse(node.target), mode="eval").body
        call = ast.Call(ast.Name(_DIVIDE_NAME, ast.Load()), [old_value, node.value], [])
        return ast.copy_location(ast.Assign([node.target], call), node)
