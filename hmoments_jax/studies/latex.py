"""A table in plain LaTeX."""

import itertools
import math
from collections.abc import Sequence

_SPECIAL = {sign: f"\\{sign}" for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # At the start of a line, these would be read as options of the line break before it.
    "[": "{[}",
    "*": "{*}",
}


def escaped(text: str) -> str:
    """Text that LaTeX prints and does not run."""
    return "".join(_SPECIAL.get(each, each if each.isprintable() else " ") for each in text)


def with_error(value: float, error: float) -> str:
    """A number and its standard error, to the error's second digit."""
    if not (math.isfinite(value) and math.isfinite(error)):
        return "n/a"
    last = math.floor(math.log10(max(error, abs(value) * 1e-4) or 1)) - 1
    power = 0 if -6 <= last <= 2 else math.floor(math.log10(max(abs(value), error)))
    first, second = (f"{each / 10**power:z.{max(0, power - last)}f}" for each in (value, error))
    return f"${first}\\ ({second})" + (f" \\times 10^{{{power}}}$" if power else "$")


def tabular(header: Sequence[str], lines: Sequence[Sequence[str]]) -> str:
    """The first column is text, and a rule stands wherever it changes."""
    parts = [rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}", r"\hline"]
    for block in [[header], *(list(same) for _, same in itertools.groupby(lines, lambda x: x[0]))]:
        parts += [*(" & ".join(line) + r" \\" for line in block), r"\hline"]
    return "\n".join([*parts, r"\end{tabular}", ""])
