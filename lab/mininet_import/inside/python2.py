"""Python 2 source as Python 3 code, with every line where it was."""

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

# The others add imports, and so lines, or change what still works.
_FIXES = "print except raise exec ne repr numliterals dict has_key xrange map filter zip unicode"
_FIXES += " basestring long raw_input imports urllib tuple_params paren next standarderror"


def to_code(source: str | bytes, path: str) -> CodeType:
    text = source.decode("latin-1") if isinstance(source, bytes) else source
    text = re.sub(r"^[ \t]+", lambda indent: indent[0].expandtabs(8), text, flags=re.MULTILINE)
    tool = refactor.RefactoringTool([f"fissix.fixes.fix_{name}" for name in _FIXES.split()])
    try:
        text = str(tool.refactor_string(text + "\n", path))
    except ParseError as error:
        raise SyntaxError("invalid syntax", (path, error.context[1][0], 1, "")) from None
    except TokenError:
        pass  # Python says it better
    tree = ast.parse(text, path)
    if not re.search(r"__future__.*\bdivision", text):
        tree = ast.fix_missing_locations(_Python2Division().visit(tree))
    vars(builtins).update(_python2_divide=_divide)
    return compile(tree, path, "exec", dont_inherit=True)


def convert_imports_from(folder: Path) -> None:
    usual = SourceFileLoader.source_to_code

    def source_to_code(loader: Any, data: bytes, path: str, **options: Any) -> CodeType:
        if Path(path).is_relative_to(folder) and not re.search(r"/lib/python3", path):
            return to_code(data, path)
        return usual(loader, data, path, **options)

    SourceFileLoader.source_to_code = source_to_code  # type: ignore[assignment, method-assign]


def _divide(a: Any, b: Any) -> Any:
    return a // b if isinstance(a, int) and isinstance(b, int) else a / b


class _Python2Division(ast.NodeTransformer):
    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div):
            return node
        call = ast.Call(ast.Name("_python2_divide", ast.Load()), [node.left, node.right], [])
        return ast.copy_location(call, node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        self.generic_visit(node)
        if not isinstance(node.op, ast.Div):
            return node
        before = ast.parse(ast.unparse(node.target), mode="eval").body
        call = ast.Call(ast.Name("_python2_divide", ast.Load()), [before, node.value], [])
        return ast.copy_location(ast.Assign([node.target], call), node)
