"""A teacher's script, with only what some of its checks need."""

import ast
from collections.abc import Iterable

_DEFINITIONS = (ast.FunctionDef, ast.AsyncFunctionDef, ast.ClassDef)
_IMPORTS = (ast.Import, ast.ImportFrom)


def pruned(source: str, wanted: Iterable[str]) -> str:
    """Functions, classes, constants and imports go unless the wanted names lead to them.
    So do the comments between them, and the docstring, which may tell of hidden checks."""
    tree = ast.parse(source)
    statements = tree.body[ast.get_docstring(tree) is not None :]
    needed = {*wanted, "*", "annotations"}  # these two imports are used, but never by name
    kept: set[ast.stmt] = set()
    while more := [s for s in statements if s not in kept and _is_needed(s, needed)]:
        kept.update(more)
        needed.update(n.id for s in more for n in ast.walk(s) if isinstance(n, ast.Name))
    lines, text = source.split("\n"), ""
    for statement in (s for s in statements if s in kept):
        if isinstance(statement, _DEFINITIONS):
            first = min(node.lineno for node in (statement, *statement.decorator_list))
            body = "\n".join(lines[first - 1 : statement.end_lineno])
            text = f"{text.rstrip()}\n\n\n{body}\n\n\n"
        elif isinstance(statement, _IMPORTS):
            statement.names = [a for a in statement.names if _bound(a) in needed]
            text += f"{ast.unparse(statement)}\n"
        else:
            text += f"{ast.get_source_segment(source, statement)}\n"
    return f"{text.strip()}\n"


def _bound(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _is_needed(statement: ast.stmt, needed: set[str]) -> bool:
    """A statement that defines nothing may change anything, so it stays."""
    if isinstance(statement, _DEFINITIONS):
        return statement.name in needed
    if isinstance(statement, _IMPORTS):
        return any(_bound(alias) in needed for alias in statement.names)
    if isinstance(statement, (ast.Assign, ast.AnnAssign, ast.AugAssign)):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        return any(isinstance(n, ast.Name) and n.id in needed for t in targets for n in ast.walk(t))
    return True
