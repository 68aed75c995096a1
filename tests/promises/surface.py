"""List the public names, arguments and flags. Run it on a release to record what that promised."""

import dataclasses
import importlib
import inspect
import json
import sys

import typer

MODULES = ["", ".data", ".estimators", ".models", ".renewal", ".report", ".validation"]
MODULES += [".distributions"]


def _arguments(function):
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def surface(modules=MODULES):
    found = {}
    for module in (importlib.import_module(f"upstate{name}") for name in modules):
        for name in module.__all__:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            plain = not callable(value) or (inspect.isclass(value) and issubclass(value, Exception))
            found[path] = None if plain else _arguments(value)
            if inspect.isclass(value) and not plain:
                fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
                found |= {f"{path}.{field.name}": None for field in fields}
                for member, held in inspect.getmembers(value):
                    if not member.startswith("_"):
                        found[f"{path}.{member}"] = _arguments(held) if callable(held) else None
    root = typer.main.get_command(importlib.import_module("upstate.cli").app)
    for name, command in {"": root, **root.commands}.items():
        for parameter in command.params:
            flags = [flag for flag in parameter.opts if flag.startswith("-")] or [parameter.name]
            for flag in flags:
                takes = [parameter.nargs, parameter.multiple, getattr(parameter, "is_flag", False)]
                found[f"$ upstate {name} {flag}"] = [*takes, parameter.required]
    return found


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(value)}" for name, value in surface().items())
    sys.stdout.write("{\n" + ",\n".join(lines) + "\n}\n")
