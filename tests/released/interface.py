"""The public interface as plain data. To put a release under guard, run in its checkout:

python tests/released/interface.py > tests/released/COMMIT.json
"""

import dataclasses
import enum
import importlib
import inspect
import json

MODULES = [
    "pipeline",
    "solvers",
    "solvers.estimators",
    "solvers.registry",
    "solvers.theory",
    "storage",
    "storage.problems",
]


def parameters(function):
    """Each as [name, kind, default]. A warning has none of its own."""
    if inspect.isclass(function) and issubclass(function, Warning):
        return []
    return [
        [name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for name, p in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def attributes(kind):
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {*dir(kind), *(field.name for field in fields)}
    return sorted(name for name in names if not name.startswith("_"))


def exports():
    for module in map(importlib.import_module, MODULES):
        for name in getattr(module, "__all__", []):
            yield f"{module.__name__}:{name}", getattr(module, name)


def describe(thing):
    if isinstance(thing, enum.EnumType):
        return {"members": {member.name: member.value for member in thing}}
    if inspect.isclass(thing):
        members = {name: getattr(thing, name, None) for name in attributes(thing)}
        calls = {name: parameters(f) for name, f in members.items() if inspect.isfunction(f)}
        return {"parameters": parameters(thing), "attributes": list(members), "methods": calls}
    return {"parameters": parameters(thing)} if callable(thing) else {}


def leaves(section, prefix=""):
    for key, value in section.items():
        if isinstance(value, dict) and value:
            yield from leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def snapshot():
    from pipeline._config.library import Library
    from pipeline._config.schema import ACTIONS, Config
    from solvers.registry import METHODS, RULES

    return {
        "exports": {name: describe(thing) for name, thing in exports()},
        "methods": {
            name: [
                flag
                for flag in attributes(type(method))
                if flag.startswith(("takes_", "finds_")) and getattr(method, flag)
            ]
            for name, method in METHODS.items()
        },
        "rules": {name: rule.__name__ for name, rule in RULES.items()},
        "actions": list(ACTIONS),
        "keys": dict(leaves(dataclasses.asdict(Config()))),
        **{group: list(Library().names(group)) for group in ("sweep", "dataset", "cluster")},
    }


if __name__ == "__main__":
    sections = (f" {json.dumps(key)}: {json.dumps(value)}" for key, value in snapshot().items())
    print("{\n" + ",\n".join(sections) + "\n}")
