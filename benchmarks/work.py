"""The work in a compiled program: its kernels from XLA's text, and their runs from a profile."""

import functools
import math
import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

from benchmarks.harness import timed

_NO_WORK = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast"}
_CONTROL = {"while", "conditional", "call"}


class Work(NamedTuple):
    """What one call does. A kernel in a loop counts each time that it runs."""

    kernels: int
    steps: int  # kernels on the longest chain in which each needs the one before
    bytes: int  # all operands read once, and all results written once
    flops: int  # in products with a matrix or a vector


class _Instruction(NamedTuple):
    shape: str
    kind: str
    operands: list[str]
    options: str


def _computations(text):
    """Each computation's instructions by name, in order. The whole program is ``ENTRY``."""
    found = {}
    for line in text.splitlines():
        if start := re.match(r"(?:(ENTRY) )?%(\S+) \(.*\{$", line):
            instructions = found[start[1] or start[2]] = {}
        elif match := re.match(r"\s+(?:ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(.*)", line):
            name, shape, kind, operands, options = match.groups()
            instructions[name] = _Instruction(shape, kind, _names(operands), options)
    return found


def _names(text):
    return re.findall(r"%([\w.-]+)", text)


def _arrays(shape):
    """The bytes in an entry, and the lengths, of each array in a shape."""
    found = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    return [(int(bits or 8) // 8, [int(n) for n in axes.split(",") if n]) for bits, axes in found]


def _bytes(instruction):
    return sum(size * math.prod(axes) for size, axes in _arrays(instruction.shape))


def _flops(instruction, beside, computations):
    if instruction.kind == "fusion":
        inner = computations[_names(instruction.options)[0]]
        return sum(_flops(each, inner, computations) for each in inner.values())
    if instruction.kind != "dot":
        return 0
    ((_, left),), ((_, result),) = (
        _arrays(each.shape) for each in (beside[instruction.operands[0]], instruction)
    )
    summed = re.search(r"lhs_contracting_dims=\{(.*?)\}", instruction.options)[1]
    return 2 * math.prod(result) * math.prod(left[int(i)] for i in summed.split(",") if i)


def _runs(call):
    with tempfile.TemporaryDirectory() as folder:
        with jax.profiler.trace(folder):
            jax.block_until_ready(call())
        profile = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
    lines = (line for plane in profile.planes for line in plane.lines)
    return Counter(event.name for line in lines for event in line.events)


def work_of(function, *arguments, **options):
    """The ``Work`` of ``jax.jit(function)`` on these arguments, as compiled for a CPU."""
    program = jax.jit(function).lower(*arguments).compile(options or None)
    computations, runs = _computations(program.as_text()), _runs(lambda: program(*arguments))

    def walk(computation):
        instructions, done, sums = computations[computation], {}, np.zeros(4, int)
        for name, each in instructions.items():
            own = np.zeros(4, int)
            if each.kind in _CONTROL:
                own += sum(map(walk, _names(each.options)))
            elif each.kind not in _NO_WORK:
                moved = sum(map(_bytes, [each, *map(instructions.get, each.operands)]))
                own += runs[name] * np.array(
                    [1, 1, moved, _flops(each, instructions, computations)]
                )
            done[name] = own[1] + max(map(done.get, each.operands), default=0)
            sums += own
        sums[1] = max(done.values())
        return sums

    return Work(*walk("ENTRY").tolist())


@functools.cache
def product_rate():
    """This machine's operations a second in a large matrix product."""
    matrix, square = jax.device_put(np.ones((2000, 2000))), jax.jit(lambda a: a @ a)
    rate = 2 * len(matrix) ** 3 / timed(lambda: square(matrix), 2).warm
    print(f"A large matrix product runs at {rate / 1e9:.0f} GFLOP/s.")
    return rate


def share_of_rate(flops, seconds):
    """How near some work comes to that rate."""
    return f"{flops / seconds / product_rate():.0%}"
