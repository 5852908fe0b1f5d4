"""The `def` or `lambda` that made a function, found in the text that Python has of its file."""

import ast
import dis
import linecache
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType

Definition = ast.FunctionDef | ast.Lambda
_OF_THE_TEXT = {*dis.hasname, *dis.hasconst, *dis.haslocal, *dis.hasfree, *dis.hascompare}


class Unsavable(Exception):
    """An object cannot be written as source. The message says why."""


def definition_of(function: FunctionType) -> Definition:
    code, name = function.__code__, function.__code__.co_name
    linecache.checkcache(code.co_filename)
    text = "".join(linecache.getlines(code.co_filename, function.__globals__))
    if not text:
        raise Unsavable(f"Python has no text of {name}")
    if _operands(code) not in (_operands(one) for one in _compiled(text) if one.co_name == name):
        raise Unsavable(f"the file of {name} has changed since it was loaded")
    found = [node for node in ast.walk(ast.parse(text)) if _has_made(node, code)]
    if not found:
        raise Unsavable(f"{name} is not a plain function of its file")
    return found[-1]  # type: ignore[return-value]  # Of nested lambdas, the inner one.


def global_names(code: CodeType) -> Iterator[str]:
    """The names that the code, or code nested in it, looks up outside itself."""
    for one in _nested(code):
        for instruction in dis.get_instructions(one):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield instruction.argval


@lru_cache(maxsize=8)
def _compiled(text: str) -> list[CodeType]:
    flags = ast.PyCF_ALLOW_TOP_LEVEL_AWAIT  # As a notebook's cell may have.
    try:
        with warnings.catch_warnings(action="ignore"):
            return list(_nested(compile(text, "", "exec", flags, dont_inherit=True)))
    except (SyntaxError, ValueError):
        return []


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _operands(code: CodeType) -> list[str]:
    """The code's first line, names, constants and operators, which an edit is bound to change."""
    return [str(code.co_firstlineno)] + [
        f"{i.opname.startswith('UNARY') and i.opname} {i.argval!r}"
        for one in _nested(code)
        for i in dis.get_instructions(one)
        if i.opcode in _OF_THE_TEXT or i.opname.startswith(("BINARY_OP", "UNARY"))
        if not isinstance(i.argval, CodeType)
    ]


def _has_made(node: ast.AST, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first = min([node.lineno, *(one.lineno for one in node.decorator_list)])
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if not isinstance(node, ast.Lambda) or code.co_name != "<lambda>":
        return False
    # A line may have several lambdas. Ours is the one in whose body the instructions lie.
    start, end = (node.body.lineno, node.body.col_offset), (node.end_lineno, node.end_col_offset)
    return node.lineno == code.co_firstlineno and all(
        start <= (line, column) and (last_line, last_column) <= end
        for line, last_line, column, last_column in code.co_positions()
        if last_column
    )
