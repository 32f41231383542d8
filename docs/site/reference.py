"""A Sphinx extension that writes docs/reference/ from the public names, and checks docstrings.

There is a page for ``hm``, one for each module that it exports, and one for the classes in
``hmoments_jax/frames/`` whose names begin with ``Labelled``.
"""

import dataclasses
import enum
import functools
import importlib
import inspect
import pkgutil
import re
import shutil
import textwrap
from pathlib import Path

from sphinx.ext.napoleon import Config, GoogleDocstring
from sphinx.util import logging

import hmoments_jax as hm
from hmoments_jax import frames

SECTIONS = "Args", "Attributes", "Returns", "Raises", "Examples"
#: Literals, examples, and the names that open an entry.
CODE = r"`+[^`]+`+|^ *>>>.*(?:\n.+)*|^ +[\w, *]+:"
SUBSCRIPT = r"(?<![a-z_])(?P<symbol>\w)_(?P<index>[a-z0-9]{1,2}(?![a-z_])|\([^()\n]+\))"
STYLE = Config(
    napoleon_use_param=False,
    napoleon_use_rtype=False,
    napoleon_custom_sections=[("Attributes", "params_style")],
)
# What the library's own parts, JAX, NumPyro and scikit-learn call. It is no part of the API.
INTERNAL = {
    *("as_panel", "diagonal_or_zero", "observed"),
    *("evaluate", "require_single", "gather_pytree_aux_fields", "gather_pytree_data_fields"),
    *("astype", "prepared", "valid", "sums", "covariance_with_sample"),
    *("set_fit_request", "GroupTarget.fit", "SelectionTarget.fit", "Target.fit"),
}

warn = logging.getLogger(__name__).warning


def labelled():
    """``Labelled`` and the classes of its results, which users get but never import."""
    found = {}
    for each in pkgutil.walk_packages(frames.__path__, f"{frames.__name__}."):
        members = vars(importlib.import_module(each.name))
        found |= {name: members[name] for name in members if name.startswith("Labelled")}
    return found


@functools.cache
def pages():
    """Each page's title, with its module and its objects by their full names."""
    # The stub also has what needs an extra, which __all__ may leave out.
    stub = Path(hm.__file__).with_suffix(".pyi").read_text(encoding="utf-8")
    modules = {f"hm.{name}": getattr(hm, name) for name in re.findall(r" as (\w+)$", stub, re.M)}
    modules = {"hm": hm} | {name: each for name, each in modules.items() if inspect.ismodule(each)}
    found, seen = {}, []
    for title, module in modules.items():
        members = {f"{title}.{name}": getattr(module, name) for name in module.__all__}
        members = {name: each for name, each in members.items() if not inspect.ismodule(each)}
        found[title] = module, {name: each for name, each in members.items() if each not in seen}
        seen += members.values()
    return found | {"Labelled": (frames, labelled())}


def methods(kind):
    """The docstring of each public method and property that a class has from this library.

    One may be inherited, but not from another library, whose markup would not build here.
    """
    found = {}
    for base in (each for each in kind.__mro__ if each.__module__.startswith(hm.__name__)):
        for name, value in vars(base).items():
            internal = name.startswith("_") or {name, f"{kind.__name__}.{name}"} & INTERNAL
            if not internal and (inspect.isroutine(value) or isinstance(value, property)):
                found[name] = found.get(name) or inspect.cleandoc(value.__doc__ or "")
    return found


class Text(str):
    """Shows in a signature without quotes."""

    __repr__ = str.__str__


def signature(member):
    """The parameters, without types. A default that is a record shows as a call of its class."""
    if inspect.isclass(member) and issubclass(member, Exception | enum.Enum):
        return ""
    shown = []
    for each in inspect.signature(member).parameters.values():
        default = each.default
        if dataclasses.is_dataclass(default):
            default = Text(f"{type(default).__name__}()")
        if each.name != "self" and not each.name.startswith("_"):
            shown.append(each.replace(annotation=each.empty, default=default))
    return str(inspect.Signature(shown))


def check_sections(name, member, text):
    """Warn of a section that is unknown, and of an entry for something that does not exist."""
    for title, body in re.findall(r"^(\w+):\n((?: +.*\n?|\n)*)", text, re.M):
        if title not in SECTIONS or not body.startswith("    "):
            warn(f"{name}: '{title}:' is no section, or its body is not indented.")
        elif title in ("Args", "Attributes"):
            known = set(inspect.signature(member).parameters)
            if title == "Attributes":
                known = known.union(dir(member), *map(inspect.get_annotations, member.__mro__))
            for line in re.findall(r"^    (\S.*)", body, re.M):
                for each in {each.strip(" *") for each in line.split(":")[0].split(",")} - known:
                    warn(f"{name}: '{title}:' describes '{each}', which it does not have.")


def in_formula(match):
    """Set x_t and x_(t−1) as subscripts, and keep any other | * or _ from being markup."""
    if match["code"]:
        return match[0]
    if match["index"]:
        return rf"{match['symbol']}\ :sub:`{match['index'].strip('()')}`\ "
    return f"\\{match[0]}"


def restructured(text):
    """A docstring as reStructuredText."""
    text = re.sub(rf"(?P<code>{CODE})|{SUBSCRIPT}|[|*]|_\b", in_formula, text, flags=re.M)
    # Napoleon would take what precedes a colon here for a type.
    text = re.sub(r"^Returns:$", ":Returns:", text, flags=re.M)
    return str(GoogleDocstring(text, STYLE)).replace("** -- ", "** – ")


def entry(name, member, docstring, kind="function"):
    check_sections(name, member, docstring)
    text = restructured(docstring)
    if inspect.isclass(member):
        kind = "class"
        for each, its_docstring in sorted(methods(member).items()):
            text += "\n\n" + entry(each, getattr(member, each), its_docstring, "method")
    elif not callable(member):
        kind = "property"
    elif inspect.ismethod(member):
        kind = "classmethod"
    call = name if kind == "property" else name + signature(member)
    return f".. py:{kind}:: {call}\n\n{textwrap.indent(text, '   ')}\n"


def write_pages(app):
    folder = app.srcdir / "reference"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    for title, (module, members) in pages().items():
        parts = [f"{title}\n{'=' * len(title)}\n", module.__doc__.split("\n\n")[0] + "\n"]
        for name in sorted(members, key=str.lower):
            if not (docstring := inspect.getdoc(members[name]) or ""):
                warn(f"{name} has no docstring.")
            parts.append(entry(name, members[name], docstring))
        (folder / f"{title.lower()}.rst").write_text("\n".join(parts), encoding="utf-8")


def require_every_name(app, env):
    public = {name for _, members in pages().values() for name in members}
    for name in sorted(public - set(env.domains["py"].objects)):
        warn(f"{name} is missing from the reference.")


def setup(app):
    app.connect("builder-inited", write_pages)
    app.connect("env-check-consistency", require_every_name)
