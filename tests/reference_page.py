"""docs/api.md: the signature and the docstring of each public name, as plain Markdown."""

import ast
import dataclasses
import inspect
import re
import sys
import textwrap
from functools import cached_property
from importlib import import_module
from itertools import pairwise

from tests.released.interface import MODULES

OPENING = """# Functions and classes

These names are the stable interface. `import sketchsolve` offers all those of `solvers`,
`pipeline` and `storage`, and their modules, such as `sketchsolve.theory`.
What `method="auto"` and `rule=None` choose may improve between releases.
"""
FIRST = ["solve", "fit", "Solver", "Kernel", "Result", "Status", "Fit", "run", "load"]


def signature(name, function):
    given = [
        p for p in inspect.signature(function).parameters.values() if p.name not in ("self", "cls")
    ]
    bare = inspect.Signature([p.replace(annotation=p.empty) for p in given if p.name[0] != "_"])
    call = f"{name}{bare}".replace(", ", ",\0").replace(" ", "\1")
    lines = textwrap.wrap(call.replace("\0", " "), 76, subsequent_indent="    ")
    return "```py\n" + "\n".join(lines).replace("\1", " ") + "\n```"


def markdown(docstring):
    """A docstring in Google's style, with each section as a list or a paragraph."""
    parts = []
    for block in inspect.cleandoc(docstring or "").split("\n\n"):
        title, _, body = block.partition("\n")
        if re.fullmatch(r"(Keyword )?Args:|Attributes:|Raises:|Warns:", title):
            items = (
                " ".join(item.split()) for item in re.split(r"\n(?=\S)", textwrap.dedent(body))
            )
            listed = "\n".join(re.sub(r"^([^:]+):", r"- `\1`:", item) for item in items)
            parts.append(f"**{title.replace('Args', 'Arguments').capitalize()}**\n\n{listed}")
        elif re.fullmatch(r"[A-Z]\w+:", title):
            parts.append(f"**{title}** {' '.join(body.split())}")
        else:
            parts.append(block if block.startswith("    ") else " ".join(block.split()))
    return "\n\n".join(parts)


def described(body):
    """For each name that these statements assign, the docstring under it."""
    found = {}
    for statement, text in pairwise(body):
        if isinstance(statement, ast.Assign | ast.AnnAssign) and isinstance(text, ast.Expr):
            target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
            if isinstance(getattr(text.value, "value", None), str):
                found[ast.unparse(target).removeprefix("self.")] = " ".join(
                    text.value.value.split()
                )
    return found


def members(kind):
    (definition,) = ast.parse(inspect.getsource(kind)).body
    bodies = [one.body for one in definition.body if getattr(one, "name", "") == "__init__"]
    fields = {
        name: text for body in [definition.body, *bodies] for name, text in described(body).items()
    }
    methods = []
    for name, member in vars(kind).items():
        if isinstance(member, property | cached_property):
            fields[name] = " ".join((member.__doc__ or "").split())
        elif (
            inspect.isfunction(member)
            and name == member.__name__
            and name[0] != "_"
            and member.__doc__
        ):
            methods += [signature(f"{kind.__name__}.{name}", member), markdown(member.__doc__)]
    listed = [f"- `{name}`: {text}" for name, text in fields.items() if text and name[0] != "_"]
    return ["\n".join(listed), *methods]


def constant(name):
    """The docstring under the assignment of a public constant, wherever that is."""
    for module in [one for key, one in sorted(sys.modules.items()) if key.startswith("solvers.")]:
        if name in vars(module) and (
            text := described(ast.parse(inspect.getsource(module)).body).get(name)
        ):
            return text
    raise LookupError(f"{name} has no docstring")


def entry(module, name):
    thing = getattr(import_module(module), name)
    parts = [f'<a id="{module}.{name}"></a>', f"### `{name}`"]
    if inspect.isfunction(thing):
        return [*parts, signature(name, thing), markdown(thing.__doc__)]
    if not inspect.isclass(thing):
        return [*parts, constant(name)]
    is_record = dataclasses.is_dataclass(thing) and len(dataclasses.fields(thing)) > 4
    if not (is_record or issubclass(thing, str | Warning)):
        parts.append(signature(name, thing))
    return [*parts, markdown(thing.__doc__), *members(thing)]


def reference_page():
    parts = [OPENING.rstrip()]
    for module in sorted(MODULES, key=lambda name: (not name.startswith("solvers"), name)):
        names = import_module(module).__all__
        parts.append(f"## `{module}`")
        for name in [*(one for one in FIRST if one in names), *sorted({*names} - {*FIRST})]:
            parts += entry(module, name)
    return "\n\n".join(filter(None, parts)) + "\n"
