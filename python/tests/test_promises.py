"""The package's public names, against their list in `promises.txt`."""

import dataclasses
import inspect
import os
import typing
from pathlib import Path

import masccd_cov as mc
import masccd_cov.dask
import pytest

LIST = Path(__file__).with_name("promises.txt")


def parameters(name, function):
    """A line for each, with its place if it has one, so that an addition only adds a line."""
    yield f"{name}()"
    hints = typing.get_type_hints(function)
    given = [one for one in inspect.signature(function).parameters.values() if one.name != "self"]
    for place, parameter in enumerate(given, start=1):
        if parameter.kind is parameter.VAR_KEYWORD:
            (keywords,) = typing.get_args(hints[parameter.name])
            for keyword, hint in typing.get_type_hints(keywords).items():
                yield f"{name}(*, {keyword}=None)"
                yield from choices(f"{name}({keyword})", hint)
            continue
        text = str(parameter.replace(annotation=parameter.empty))
        is_named = parameter.kind is parameter.KEYWORD_ONLY
        yield f"{name}(*, {text})" if is_named else f"{name}({place}: {text})"
        yield from choices(f"{name}({parameter.name})", hints.get(parameter.name))


def choices(name, hint):
    for part in typing.get_args(hint):
        if typing.get_origin(hint) is typing.Literal:
            yield f"{name} takes {part!r}"
        else:
            yield from choices(name, part)


def members(name, kind):
    bases = [base.__name__ for base in kind.__mro__[1:-1] if not base.__name__.startswith("_")]
    yield f"class {name}"
    yield from (f"{name} is a {base}" for base in bases)
    if issubclass(kind, BaseException):
        return
    if dataclasses.is_dataclass(kind):
        yield from (f"{name}.{field.name}" for field in dataclasses.fields(kind))
    # Results are not constructed by users.
    if kind in (mc.Sensor, mc.Pool):
        yield from parameters(name, kind.__init__)
    for member, value in inspect.getmembers(kind):
        is_built_in = any(hasattr(base, member) for base in (dict, tuple) if issubclass(kind, base))
        if member.startswith("_") or is_built_in:
            continue
        if inspect.isroutine(value):
            yield from parameters(f"{name}.{member}", value)
        else:
            yield f"{name}.{member}"


def public_names():
    for prefix, module in (("", mc), ("dask.", masccd_cov.dask)):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value):
                yield from members(prefix + name, value)
            elif inspect.isfunction(value):
                yield from parameters(prefix + name, value)
            else:
                yield prefix + name


def table_columns(files, sensor, scan):
    combined = mc.combine(files[:2])
    for result in (
        mc.estimate(files[0]),
        combined,
        combined.each_frame[0],
        mc.combine(scan, calibrate=True, group_by="VH", where="VH=1")[0],
        mc.characterize(scan, where="VH=1")[0],
        mc.mean_charge(files[0], columns="5:105"),
        mc.discover(files[0]),
        mc.calibrate(files[:1]),
        mc.stack(files[0]),
        mc.lag_scan(files[0], reach=1),
        mc.plan(sensor, read_noise=1, pixels=100),
    ):
        yield from (f"{type(result).__name__}.to_dict() has {key}" for key in result.to_dict())


@pytest.mark.filterwarnings("ignore::masccd_cov.DoubtWarning")
def test_the_public_names_are_those_promised(files, sensor, scan):
    found = {*public_names(), *table_columns(files, sensor, scan)}
    if os.environ.get("MASCCD_COV_BLESS") == "1":
        LIST.write_text("".join(f"{name}\n" for name in sorted(found)), "utf-8")
    kept = set(LIST.read_text("utf-8").splitlines())
    changes = [f"- {name}" for name in sorted(kept - found)]
    changes += [f"+ {name}" for name in sorted(found - kept)]
    advice = (
        "After a release, only additions are allowed."
        " To rewrite the list, run MASCCD_COV_BLESS=1 pytest python/tests/test_promises.py"
    )
    assert not changes, "\n".join([f"the package differs from {LIST}:", *changes, advice])
