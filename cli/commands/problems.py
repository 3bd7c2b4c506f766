"""``hedgerow problems``."""

from inspect import getdoc, getmodule, signature
from textwrap import fill, indent
from typing import Annotated, Any

from ... import problems
from ..parameters import Argument, as_typed, in_words, kind_of
from ..streams import show


def command(name: Annotated[str | None, Argument("Describe this problem in full.", "NAME")] = None) -> None:
    """List the built-in problems and their settings."""
    entries, lines = [_entry(each) for each in ([name] if name else problems.names())], []
    for entry in entries:
        settings = {f"{key}={as_typed(each['default'])}": each["takes"] for key, each in entry["settings"].items()}
        if name:
            width = max(map(len, settings), default=0)
            lines += [f"{name}: {entry['description']}", "", "Settings:"]
            lines += [f"  {default:<{width}}  {takes}" for default, takes in settings.items()] or ["  none"]
        else:
            texts = filter(None, (entry["summary"], "  ".join(settings)))
            lines += [entry["name"], *(indent(fill(text, 96, break_on_hyphens=False), "    ") for text in texts), ""]
    if not name:
        lines.append("Solve one: hedgerow solve NAME --set SETTING=VALUE. More on one: hedgerow problems NAME.")
    show("\n".join(lines), {"problems": entries})


def _entry(name: str) -> dict[str, Any]:
    make = problems.factory(name)
    description = "\n\n".join(filter(None, (getdoc(getmodule(make)), getdoc(make))))
    settings = {
        setting: {"default": parameter.default, "takes": in_words(kind_of(parameter))}
        for setting, parameter in signature(make).parameters.items()
    }
    return {"name": name, "summary": description.partition("\n")[0], "description": description, "settings": settings}
