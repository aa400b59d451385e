"""Every public name explains itself, and its examples run."""

import doctest
import inspect
import re
from functools import cached_property

import pytest

import genprof
from genprof.methods import METHODS, model_class

# Users never call these. They are where a new method plugs in, and say when they are called.
HOOKS = ("fit", "check_options")
CANNOT_FAIL = ("GenprofError.within",)


def members(cls, skipped=()):
    for name, member in vars(cls).items():
        function = getattr(member, "__func__", member)
        is_code = inspect.isfunction(function) or isinstance(function, property | cached_property)
        if is_code and not name.startswith("_") and name not in skipped:
            yield f"{cls.__name__}.{name}", function


def public_names():
    for name in genprof.__all__:
        value = getattr(genprof, name)
        yield name, value
        if inspect.isclass(value):
            yield from members(value, HOOKS if value is genprof.Model else ())
    for method in METHODS:
        yield from members(model_class(method), dir(genprof.Model))


PUBLIC = dict(public_names())


def sections(value):
    parts = re.split(r"^(\w+)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.MULTILINE)
    return {"Summary": parts[0], **dict(zip(parts[1::2], parts[2::2], strict=True))}


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_gives_the_arguments_the_result_and_the_errors(name):
    found = sections(PUBLIC[name])
    assert found["Summary"].strip()
    if not inspect.isfunction(PUBLIC[name]):
        return
    signature = inspect.signature(PUBLIC[name])
    wanted = [argument for argument in signature.parameters if argument not in ("self", "cls")]
    headings = re.findall(r"^\S[^:\n]*", found.get("Parameters", ""), re.MULTILINE)
    assert re.findall(r"\w+", " ".join(headings)) == wanted
    assert ("Returns" in found) == (signature.return_annotation is not None)
    assert "InputError" in found.get("Raises", "") or not wanted or name in CANNOT_FAIL


@pytest.mark.filterwarnings("error::genprof.GenprofWarning")
@pytest.mark.parametrize("name", PUBLIC)
def test_its_example_runs_as_it_stands_in_an_empty_folder(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(sections(PUBLIC[name])["Examples"], {}, name, None, 0)
    assert any(step.want for step in example.examples)
    assert doctest.DocTestRunner().run(example).failed == 0
