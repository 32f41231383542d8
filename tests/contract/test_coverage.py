"""Together the cases run every public function and method."""

import inspect
import sys

import jax
import pytest

import hmoments_jax as hm
from tests.contract.test_contract import CASES, EXEMPT, is_raised, public
from tests.release.surface import members


def code_of(member):
    function = getattr(member, "fget", None) or getattr(member, "__func__", member)
    return getattr(inspect.unwrap(function), "__code__", None)


def entered(case):
    """(code, class of the first argument) for each of our functions that tracing a case enters."""
    found = set()

    def note(frame, *_):
        if frame.f_globals.get("__name__", "").startswith(hm.__name__):
            found.add((frame.f_code, type(frame.f_locals.get("self"))))

    before = sys.gettrace()
    sys.settrace(note)  # as it returns None, it is told of calls alone
    try:
        jax.eval_shape(lambda *args: case.call(*args), *case.args)
    finally:
        sys.settrace(before)
    return found


@pytest.mark.slow
def test_the_cases_run_every_public_function_and_method():
    jax.clear_caches()  # a function that has been traced is not entered again
    calls = set().union(*map(entered, CASES))
    missed = []
    for name, member in public().items():
        if name in EXEMPT or is_raised(member):
            continue
        methods = members(member) if inspect.isclass(member) else {"": None}
        for method in methods:
            code = code_of(getattr(member, method, None) if method else member)
            kinds = [kind for each, kind in calls if each is code]
            if inspect.isclass(member) and code and code.co_varnames[:1] == ("self",):
                kinds = [kind for kind in kinds if issubclass(kind, member)]
            if code and not kinds and method not in getattr(member, "__abstractmethods__", ()):
                missed.append(f"{name}.{method}".strip("."))
    assert not missed, " ".join(missed)
