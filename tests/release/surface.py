"""All that a program can be written against, as plain data: names, signatures, flags and codes."""

import dataclasses
import inspect
import typing

import typer

import hmoments_jax as hm
from hmoments_jax import data as data_folder
from hmoments_jax import report as report_folder
from hmoments_jax.cli.app import app
from hmoments_jax.frames import labelled, laws, results

# What the library's own parts call on each other, which the reference never listed.
INTERNAL = {
    *("as_panel", "diagonal_or_zero", "observed"),
    *("evaluate", "require_single", "gather_pytree_aux_fields", "gather_pytree_data_fields"),
    *("astype", "prepared", "valid", "sums", "covariance_with_sample", "fit"),
}
OPERATORS = ("__call__", "__add__", "__sub__", "__mul__", "__rmul__", "__neg__", "__pow__")


def default_of(parameter):
    default = parameter.default
    if dataclasses.is_dataclass(default):
        return repr({name: str(value) for name, value in vars(default).items()})
    return None if default is parameter.empty else repr(default)


def parameters(function):
    """[name, kind, default] for each. The default is None where there is none."""
    return [
        [each.name, each.kind.name, default_of(each)]
        for each in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """The parameters of each public method that a class has from this library, or None."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith(hm.__name__):
            for name, value in vars(base).items():
                if name in OPERATORS or not (name.startswith("_") or name in INTERNAL):
                    method = getattr(kind, name) if inspect.isroutine(value) else None
                    found[name] = parameters(method) if callable(method) else None
    if dataclasses.is_dataclass(kind):
        found |= {each.name: None for each in dataclasses.fields(kind) if each.name[0] != "_"}
    return found


def names():
    """The parameters of each public name, or None if it cannot be called."""
    # What hm.labelled leads to has no public name, but its methods are in the manual.
    homes = vars(labelled) | vars(laws) | vars(results)
    kinds = [kind for name, kind in homes.items() if name.startswith("Labelled")]
    found = {
        f"{kind.__name__}.{name}": each for kind in kinds for name, each in members(kind).items()
    }

    def visit(path, member):
        if inspect.ismodule(member):
            found[path] = None
            for name in member.__all__:
                visit(f"{path}.{name}", getattr(member, name))
            return
        plain = member is hm.Status or (inspect.isclass(member) and issubclass(member, Exception))
        found[path] = None if plain else parameters(member)
        if inspect.isclass(member):
            found.update({f"{path}.{name}": each for name, each in members(member).items()})

    visit("hm", hm)
    for folder in (data_folder, report_folder):
        visit(folder.__name__, folder)
    return found


def accepted(hint):
    """The types and the literal values that an annotation allows."""
    if typing.get_origin(hint) is typing.Annotated:
        return accepted(typing.get_args(hint)[0])
    parts = [each for part in typing.get_args(hint) for each in accepted(part)]
    return parts or [hint.__name__ if inspect.isclass(hint) else repr(hint)]


def flags(command=None, path="hmoments"):
    """The default of each command's arguments and flags, and what they accept."""
    command = command or typer.main.get_command(app)
    found = {}
    for name, each in getattr(command, "commands", {}).items():
        found |= flags(each, f"{path} {name}")
    for each in command.params:
        parameter = inspect.signature(command.callback).parameters[each.name]
        about = {"default": default_of(parameter), "accepts": accepted(parameter.annotation)}
        found |= {f"{path} {flag}": about for flag in each.opts}
    return found


def statuses():
    return {each.name: [each.value, each.message] for each in hm.Status}
