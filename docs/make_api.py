"""Write api.md from the signatures and docstrings of the public names."""

import dataclasses
import inspect
import re
from pathlib import Path

import hmoments_jax as hm

PAGE = Path(__file__).with_name("api.md")
HEAD = """# API reference

Every public name, with the start of its docstring. `help(name)` gives the formula, the shapes and
an example. `python docs/make_api.py` writes this page.
"""
# What the library's own parts call on each other. It is no part of the API.
INTERNAL = {
    *("as_panel", "diagonal_or_zero", "observed"),
    *("evaluate", "require_single", "gather_pytree_aux_fields", "gather_pytree_data_fields"),
    *("astype", "prepared", "valid", "sums", "covariance_with_sample"),
    *("GroupTarget.fit", "SelectionTarget.fit", "Target.fit"),
}


class Text(str):
    """Shows in a signature without quotes."""

    __repr__ = str.__str__


def parameters(member):
    """The signature without types. A default that is an object shows as its class."""
    shown = []
    for each in inspect.signature(member).parameters.values():
        default = each.default
        if dataclasses.is_dataclass(default):
            default = Text(f"{type(default).__name__}()")
        shown.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(shown))


def methods(kind):
    """The public methods and properties that a class has from this library."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith(hm.__name__)]
    return sorted(
        {
            name
            for base in ours
            for name, value in vars(base).items()
            if not name.startswith("_") and (inspect.isroutine(value) or type(value) is property)
            if not {name, f"{kind.__name__}.{name}"} & INTERNAL
        }
    )


def row(name, member):
    start = re.match(r".*?(\.\n\n|$)", inspect.getdoc(member), re.S)[0]
    summary = " ".join(start.split()).replace("``", "`")
    if inspect.isclass(member) and issubclass(member, Exception):
        call = name
    elif member is hm.Status:
        call, summary = name, f"{summary} See [the statuses](#statuses)."
    else:
        call = name + parameters(member)
    if inspect.isclass(member) and member is not hm.Status and (names := methods(member)):
        summary += " Has " + ", ".join(f"`{each}`" for each in names) + "."
    return "| " + " | ".join(cell.replace("|", "\\|") for cell in (f"`{call}`", summary)) + " |"


def page():
    members = {name: getattr(hm, name) for name in hm.__all__}
    folders = {f"hm.{name}": each for name, each in members.items() if inspect.ismodule(each)}
    lines = [HEAD]
    for title, folder in {"hm": hm, **folders}.items():
        lines += [f"## {title}\n", "| Name | What it is |", "|---|---|"]
        for name in sorted(folder.__all__, key=str.lower):
            member = getattr(folder, name)
            if not inspect.ismodule(member) and (folder is hm or name not in members):
                lines.append(row(name, member))
        lines.append("")
    lines += ["## Statuses\n", "| Code | Name | Meaning |", "|---|---|---|"]
    lines += [f"| {each.value} | `{each.name}` | {each.message} |" for each in hm.Status]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
