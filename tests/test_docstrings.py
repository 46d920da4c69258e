"""Every public name has a whole docstring, by numpydoc's own validation."""

import inspect
import pydoc
import typing

import pytest

import zidep

validate = pytest.importorskip("numpydoc.validate").validate

# A summary may start on the first line, and the longer sections are there only where they help.
OPTIONAL = {"GL01", "ES01", "SA01", "EX01"}
# Users build neither a result nor the protocol of a copula, so those have no parameters.
RESULTS = ("Bounds", "ConfidenceInterval", "BootstrapResult", "PermutationTestResult")


def public_names():
    modules = (zidep, zidep.datasets, zidep.plot, zidep.population, zidep.simulation)
    objects = {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in m.__all__}
    objects["zidep._accessor.ZIAccessor"] = zidep._accessor.ZIAccessor
    for path, item in objects.items():
        if inspect.ismodule(item):
            continue
        yield path
        for name, method in inspect.getmembers(item, inspect.isfunction):
            inherits_docstring = method.__doc__ is None and inspect.getdoc(method) is not None
            is_ours = method.__module__.startswith("zidep") and not inherits_docstring
            if is_ours and not name.startswith("_"):
                yield f"{path}.{name}"


@pytest.mark.parametrize("name", list(public_names()))
def test_the_docstring_is_whole(name):
    report = validate(name)
    allowed = OPTIONAL | ({"PR01"} if name.endswith((*RESULTS, ".Copula")) else set())
    if "\n" not in report["docstring"]:
        allowed |= {"GL02"}
    assert [error for error in report["errors"] if error[0] not in allowed] == []


def test_help_opens_with_a_signature_that_can_be_read():
    for name in public_names():
        item = pydoc.locate(name)
        if inspect.isfunction(item):
            assert len(str(inspect.signature(item))) < 1200, name
    assert typing.get_type_hints(zidep.zi_corr_pairs)["strata"] == zidep._typing.RowsLike
