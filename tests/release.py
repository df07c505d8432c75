"""Describes what the installed nlpkit offers its users, so that later versions can be held to it.

At each release, run `python tests/release.py tests/data/release-VERSION` and commit the new folder.
`tests/project/test_promises.py` reads every such folder. An old folder is never written again.
"""

import ast
import contextlib
import enum
import importlib
import inspect
import json
import pickle
import pkgutil
import sys
import textwrap
from pathlib import Path

import typer

import nlpkit
from nlpkit.cli.app import app
from nlpkit.config import load_solver, presets, to_yaml
from nlpkit.core import Strategy, registry
from nlpkit.core.options import options_of
from nlpkit.interfaces.ampl_options import describe_options

PROBLEMS = ("hs71", "hs35", "maratos", "dice", "rosenbrock")
# Rounding differs between machines and grows along a solve, so only so many iterates are kept.
ITERATES = 6


def public_objects():
    """Each name in the `__all__` of nlpkit or of a module directly below it, with its object."""
    below = [f"nlpkit.{m.name}" for m in pkgutil.iter_modules(nlpkit.__path__) if not m.name.startswith("_")]
    modules = []
    for name in ["nlpkit", *below]:
        with contextlib.suppress(nlpkit.MissingExtraError):
            modules.append(importlib.import_module(name))
    return {f"{m.__name__}.{name}": getattr(m, name) for m in modules for name in getattr(m, "__all__", ())}


def parameters(function):
    """A signature as a list, such as `["x", "y=1", "*", "z=..."]`. A default that is no literal is `...`."""
    words = []
    for p in inspect.signature(function).parameters.values():
        if p.kind is p.KEYWORD_ONLY and not any(word.startswith("*") for word in words):
            words.append("*")
        is_literal = type(p.default) in (type(None), bool, int, float, str) or repr(p.default) == "()"
        default = "" if p.default is p.empty else f"={p.default!r}" if is_literal else "=..."
        words.append({p.VAR_POSITIONAL: "*args", p.VAR_KEYWORD: "**keywords"}.get(p.kind, p.name + default))
    return words


def declared_members(cls):
    """The public names that a class itself defines, annotates, or assigns to `self`."""
    names = set(vars(cls)) | set(inspect.get_annotations(cls))
    for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(cls)))):
        is_assigned = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if is_assigned and ast.unparse(node.value) == "self":
            names.add(node.attr)
    return {name for name in names if not name.startswith("_")}


def members(cls, but_those_of=()):
    """The parameters of each public method, and None for any other member."""
    owners = [base for base in cls.__mro__ if registry.is_builtin(base)]
    owners = [base for base in owners if not any(issubclass(other, base) for other in but_those_of)]
    found = {name: getattr(cls, name, None) for name in sorted(set().union(*map(declared_members, owners)))}
    is_method = lambda member: inspect.isfunction(member) or inspect.ismethod(member)  # noqa: E731
    return {name: parameters(member) if is_method(member) else None for name, member in found.items()}


def names():
    """For each public name, what its object is. An inherited member stands under the public base alone."""
    objects, described = public_objects(), {}
    first_name = {id(value): name for name, value in reversed(objects.items())}
    for name, value in objects.items():
        entry = described[name] = {}
        if first_name[id(value)] != name:
            entry["same as"] = first_name[id(value)]
        elif inspect.isfunction(value):
            entry["parameters"] = parameters(value)
        elif inspect.isclass(value) and registry.is_builtin(value):
            bases = [base for base in value.__mro__[1:] if id(base) in first_name]
            entry["bases"] = [first_name[id(base)] for base in bases]
            entry["members"] = members(value, but_those_of=bases)
            # A strategy's parameters are its config keys, and an enumeration's are Python's own.
            if inspect.isfunction(value.__init__) and not issubclass(value, Strategy | enum.Enum):
                entry["parameters"] = parameters(value)
    return described


def config_keys():
    """The range and the choices of each option, as `SLOT:STRATEGY.OPTION`."""
    keys = {}
    for slot, base in registry.slots().items():
        for name, cls in ({"": base} | registry.strategies(base)).items():
            if registry.is_builtin(cls):
                keys[f"{slot}:{name}"] = {}
                for key, option in options_of(cls).items():
                    choices = {"choices": list(option.choices)} if option.choices else {}
                    keys[f"{slot}:{name}.{key}"] = option.limits | choices
    return keys


def flags():
    """The flags of each command, and the keywords of the AMPL interface."""
    group = typer.main.get_command(app)
    found = {
        name: sorted(
            flag for p in command.params for flag in p.opts + p.secondary_opts if flag.startswith("-")
        )
        for name, command in ({"nlpkit": group} | group.commands).items()
    }
    return found | {
        "-AMPL": [line.split()[0] for line in describe_options().splitlines() if line[:1].islower()]
    }


def solve(problem, config):
    """The status, the solution and the first iterates."""
    result = nlpkit.solve(nlpkit.load_problem(problem), config, history=True, max_iterations=500)
    iterates = [[float(f"{v:.10g}") for v in progress.x] for progress in result.history[1 : 1 + ITERATES]]
    return {"status": str(result.status), "x": result.x.round(9).tolist(), "iterates": iterates}


def _write_json(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def write(folder):
    (folder / "configs").mkdir(parents=True)
    solves = {}
    for preset in presets():
        file = folder / "configs" / f"{preset}.yaml"
        file.write_text(to_yaml(load_solver(preset)), encoding="utf-8")
        solves |= {f"{preset} {problem}": solve(problem, file) for problem in PROBLEMS}
    for name, entries in {
        "names": names(),
        "keys": config_keys(),
        "flags": flags(),
        "solves": solves,
    }.items():
        _write_json(folder / f"{name}.json", entries)
    nlpkit.solve(nlpkit.load_problem("hs71"), history=True, timings=True).save(folder / "result.json")
    (folder / "default.pickle").write_bytes(pickle.dumps(load_solver("default"), protocol=0))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
