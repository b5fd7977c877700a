"""Print, as JSON, all that docs/architecture.md calls public in the obhl that Python finds.

Each entry maps a name to facts that must stay true of it. The fact `parameters` lists what may be
passed, to a function, a model, a command or a route. With --reachable it lists also what is only
imported or inherited: a promised name may come to be that, but such a name is not promised.
"""

import ast
import dataclasses
import inspect
import json
import pkgutil
import re
import sys
import tempfile
import typing
from importlib import import_module
from importlib.util import find_spec

import httpx
import pydantic
import typer
from typer.testing import CliRunner

import obhl_client.schemas
from obhl import api, cli
from obhl.inference import Learner
from obhl.simulator import Device

REACHABLE = "--reachable" in sys.argv
PACKAGES = (
    "obhl",
    "obhl.api",
    "obhl.design",
    "obhl.inference",
    "obhl.inference.paper",
    "obhl.simulator",
    "obhl_client",
    "obhl_client.adapters",
    "obhl_client.spreadsheets",
)
MODULES = ("obhl_client.models", "obhl_client.sequences")  # the first release has neither
CLASSES = ("obhl.model.Model", "obhl.pauli.Pauli")
PAGES = ("/", "/docs", "/openapi.json")
IMPLICIT = ("self", "cls", "_cls")
OF_A_FIT = (
    "model",
    "mean",
    "sd",
    "settled",
    "covariance",
    "curves",
    "predict",
    "findings",
    "as_of",
    "at",
    "track",
)
DEFINITION = {
    "name": "sample",
    "qubits": 1,
    "hamiltonian": {"sd": 1, "terms": {"Z0": 0}},
    "preparations": {"plus": {"kind": "quench", "state": "+"}},
    "simulator": {},
}


def parameter(name, *, position=None, required=False, default=None):
    return {"name": name, "position": position, "required": required, "default": default}


def plain(value):
    """A default as JSON, or None if it is an object whose text may change."""
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return repr(value) if isinstance(value, str | int | float | None) else None


def signature(function):
    listed = [p for p in inspect.signature(function).parameters.values() if p.name not in IMPLICIT]
    return [
        parameter(
            {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**", p.POSITIONAL_ONLY: f"#{i}"}.get(
                p.kind, p.name
            ),
            position=i if p.kind <= p.POSITIONAL_OR_KEYWORD else None,
            required=p.default is p.empty and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD),
            default=plain(p.default),
        )
        for i, p in enumerate(listed)
    ]


def is_ours(thing):
    return (getattr(thing, "__module__", None) or "").startswith("obhl")


def of_value(name, value):
    if inspect.isclass(value) and is_ours(value) and not typing.get_origin(value):
        yield from of_class(name, value)
    elif inspect.isroutine(value) and is_ours(value):
        yield name, {"parameters": signature(value), "async": inspect.iscoroutinefunction(value)}
    else:
        yield name, {}


def of_class(name, kind):
    sample = SAMPLES.get(kind)
    if name == "obhl.inference.Fit":
        yield name, {}
        members = [member for member in OF_A_FIT if hasattr(sample, member)]
    else:
        yield name, {"parameters": constructor(kind)}
        members = members_of(kind, sample)
    if issubclass(kind, Exception):
        yield from ((f"{name} is a {base.__name__}", {}) for base in kind.__mro__[1:])
    for member in members:
        value = getattr(kind, member, None)
        yield from of_value(f"{name}.{member}", value if inspect.isroutine(value) else None)


def constructor(kind):
    if issubclass(kind, pydantic.BaseModel):
        fields = kind.model_fields.items()
        return [parameter(n, required=f.is_required(), default=plain(f.default)) for n, f in fields]
    makers = [maker for maker in (kind.__init__, kind.__new__) if inspect.isfunction(maker)]
    return signature(makers[0]) if makers else []


def members_of(kind, sample):
    found = {member for base in kind.__mro__ if is_ours(base) for member in vars(base)}
    found |= set(getattr(sample, "__dict__", ())) | set(getattr(kind, "model_fields", ()))
    if dataclasses.is_dataclass(kind):
        found |= {field.name for field in dataclasses.fields(kind)}
    if REACHABLE:
        found |= set(dir(kind))
    special = {m for m in found if m.startswith("__") and is_written(getattr(kind, m, None))}
    public = {m for m in found if not m.startswith(("_", "model_config", "model_post_init"))}
    return sorted(public | special - {"__init__", "__post_init__", "__repr__"})


def is_written(function):
    """Rather than made by a dataclass, which compiles from a string."""
    return (
        inspect.isfunction(function)
        and is_ours(function)
        and function.__code__.co_filename[0] != "<"
    )


def python_names():
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            yield from of_value(f"{package.__name__}.{name}", getattr(package, name))
    for name in CLASSES:
        yield from of_value(name, pkgutil.resolve_name(name))
    schemas = pkgutil.iter_modules(obhl_client.schemas.__path__, "obhl_client.schemas.")
    for module in map(import_module, [*(own.name for own in schemas), *filter(find_spec, MODULES)]):
        for name in top_level_names(module):
            yield from of_value(f"{module.__name__}.{name}", getattr(module, name))


def top_level_names(module):
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.ImportFrom):
            names = [alias.asname or alias.name for alias in node.names] if REACHABLE else []
        else:
            targets = getattr(node, "targets", [getattr(node, "target", node)])
            names = [getattr(t, "name", getattr(t, "id", "_")) for t in targets]
        yield from (name for name in names if not name.startswith("_"))


def commands(name, command):
    arguments = [p for p in command.params if p.param_type_name == "argument"]
    options = [p for p in command.params if p not in arguments]
    yield (
        name,
        {
            "parameters": [
                *(parameter(f"#{i}", required=p.required) for i, p in enumerate(arguments)),
                *(
                    parameter(flag, required=p.required, default=plain(p.default))
                    for p in options
                    for flag in (*p.opts, *p.secondary_opts)
                ),
            ]
        },
    )
    yield from ((f"{name} reads {p.envvar}", {}) for p in command.params if p.envvar)
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", subcommand)


def serve_flags():
    shown = CliRunner().invoke(cli.app, ["serve", "--help"]).output
    yield from ((f"obhl serve {flag}", {}) for flag in re.findall(r"(?<!\w)--[a-z-]+[a-z]", shown))
    prefix = api.Settings.model_config["env_prefix"]
    yield from ((f"obhl serve reads {prefix}{n.upper()}", {}) for n in api.Settings.model_fields)


def routes():
    with (
        tempfile.TemporaryDirectory() as folder,
        api.background_server(api.Settings(database=f"sqlite:///{folder}/lab.db")) as url,
        httpx.Client(base_url=url, trust_env=False) as http,
    ):
        document = http.get("/openapi.json").json()
        yield from ((f"GET {page}", {"status": http.get(page).status_code}) for page in PAGES)
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            name = f"{method.upper()} {path}"
            given = [
                parameter(
                    p["name"], required=p["required"], default=plain(p["schema"].get("default"))
                )
                for p in operation.get("parameters", ())
            ]
            if body := operation.get("requestBody"):
                given.append(parameter("body", required=body["required"]))
            yield name, {"parameters": given, "operation": operation["operationId"]}
            yield from ((f"{name} answers {status}", {}) for status in operation["responses"])


learner = Learner(DEFINITION)
SAMPLES = {type(s): s for s in (learner, learner.model, learner.fit(), Device(learner.model))}
entries = (
    python_names(),
    commands("obhl", typer.main.get_command(cli.app)),
    serve_flags(),
    routes(),
)
print(json.dumps({name: facts for listed in entries for name, facts in listed}))
