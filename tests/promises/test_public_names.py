"""The public interface. A released name or argument may be added to, and never taken away."""

import inspect

from cases import ROOT

import qderive as qd

PINNED = ROOT / "tests" / "data" / "public_names.txt"
MADE_BY_VERBS = qd.Solution, qd.Simulation, qd.Sample, qd.Sweep  # whose constructors are private


def signature(function):
    """Without annotations, which may change."""
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return found.replace(parameters=bare, return_annotation=found.empty)


def members(name, kind):
    for attribute in sorted(dir(kind)):
        owner = next((each for each in kind.__mro__ if attribute in vars(each)), object)
        if attribute[0] != "_" and owner.__module__.startswith("qderive"):
            yield f"{name}.{attribute}", getattr(kind, attribute)


def public():
    for name in qd.__all__:
        value = getattr(qd, name)
        yield name, value
        if inspect.isclass(value):
            yield from members(name, value)
    yield "testing.assert_formula", qd.testing.assert_formula


def lines():
    for name, value in public():
        has_signature = inspect.isroutine(value) or (
            inspect.isclass(value) and not issubclass(value, (Exception, *MADE_BY_VERBS))
        )
        yield f"{name}{signature(value) if has_signature else ''}"


def test_the_names_and_signatures_are_as_pinned():
    assert list(lines()) == PINNED.read_text("utf-8").splitlines()


def test_every_public_name_has_a_docstring():
    documented = (
        (name, value)
        for name, value in public()
        if callable(value) or isinstance(value, property) or inspect.ismodule(value)
    )
    assert [name for name, value in documented if not inspect.getdoc(value)] == []
