"""A command's help: what it does, examples, its own options, and only then those for reading."""

import inspect
import textwrap
from collections import Counter
from typing import Any

from typer.core import TyperCommand

_EXPLAINS_READING = "inspect"


class Command(TyperCommand):
    """Its docstring has a summary, and then a line for each example."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Refuse a flag that takes one value and is given twice, of which the last would win."""
        given = self.make_parser(ctx).parse_args(list(args))[2]
        for parameter, times in Counter(given).items():
            if times > 1 and not (parameter.multiple or getattr(parameter, "is_flag", False)):
                ctx.fail(f"{max(parameter.opts, key=len)} was given {times} times. Give it once.")
        return super().parse_args(ctx, args)

    def format_help(self, ctx: Any, formatter: Any) -> None:
        summary, _, examples = inspect.cleandoc(self.help or "").partition("\n\n")
        parameters = self.get_params(ctx)
        arguments = [p for p in parameters if not p.opts[0].startswith("-")]
        formatter.write_usage(ctx.command_path, " ".join([*map(_takes, arguments), "[OPTIONS]"]))
        formatter.write_paragraph()
        formatter.write_text(summary)
        with formatter.section("Examples"):
            formatter.write(textwrap.indent(examples, "  ") + "\n")
        groups: dict[str, list[Any]] = {"Options": []}
        for parameter in parameters:
            panel = getattr(parameter, "rich_help_panel", None)
            groups.setdefault(panel if isinstance(panel, str) else "Options", []).append(parameter)
        for title in groups if self.name == _EXPLAINS_READING else ["Options"]:
            with formatter.section(title):
                formatter.write_dl([_row(parameter) for parameter in groups[title]])
        reading = [p.opts[0] for title, own in groups.items() if title != "Options" for p in own]
        if reading and self.name != _EXPLAINS_READING:
            with formatter.section(
                f"For reading the file (see upstate {_EXPLAINS_READING} --help)"
            ):
                lines = textwrap.wrap(
                    " ".join(reading), formatter.width - 2, break_on_hyphens=False
                )
                formatter.write("".join(f"  {line}\n" for line in lines))


def _takes(parameter: Any) -> str:
    if getattr(parameter, "is_flag", False):
        return ""
    return parameter.metavar or "NUMBER"


def _row(parameter: Any) -> tuple[str, str]:
    flags = ", ".join(sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len))
    text, default = parameter.help or "", parameter.default
    if parameter.required:
        text += " Required."
    elif default is not None and default is not False:
        text += (
            f" Default: {' '.join(map(str, default)) if isinstance(default, tuple) else default}."
        )
    return f"{flags} {_takes(parameter)}".strip(), text
