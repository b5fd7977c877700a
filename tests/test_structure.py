"""Rules of the estimator's architecture that import-linter cannot see."""

import ast
import re
from dataclasses import fields
from inspect import getsource
from itertools import pairwise
from pathlib import Path

import pytest

import obhl
from benchmarks.settings import SUITES, Choice

ROOT = Path(obhl.__file__).parent
NUMERICS = "counts", "design", "dynamics", "inference", "linalg", "model", "pauli"
SOURCES = {path: path.read_text() for name in NUMERICS for path in (ROOT / name).rglob("*.py")}


def module_level_caches(source):
    """Memoised functions and methods, and containers that start empty, outside any function."""
    tree = ast.parse(source)
    classes = [node for node in tree.body if isinstance(node, ast.ClassDef)]
    for node in [*tree.body, *(member for each in classes for member in each.body)]:
        decorators = map(ast.unparse, getattr(node, "decorator_list", ()))
        if any(re.match(r"(functools\.)?(lru_)?cache\b", decorator) for decorator in decorators):
            yield node.name
        value = ast.unparse(node.value) if getattr(node, "value", None) else ""
        if re.fullmatch(
            r"\{\}|\[\]|(set|dict|list)\(\)|\w*(Dictionary|Cache|defaultdict)\(.*", value
        ):
            yield ast.unparse(node)


def test_the_numerics_keep_no_state_in_modules():
    assert len(list(module_level_caches("_SEEN = WeakKeyDictionary()\n@cache\ndef f(): ..."))) == 2
    assert not [(p.name, c) for p, source in SOURCES.items() for c in module_level_caches(source)]


@pytest.mark.parametrize("folder", ["counts", "dynamics", "inference/factors", "inference/graph"])
def test_what_runs_on_several_cores_shares_no_lock(folder):
    paths = list((ROOT / folder).rglob("*.py"))
    assert paths
    assert not [p.name for p in paths if re.search("functools.*cached_property", SOURCES[p])]


@pytest.mark.parametrize("layer", ["graph", "search"])
def test_the_layer_names_no_kind_of_factor(layer):
    paths = list((ROOT / "inference" / layer).glob("*.py"))
    words = r"(?i)constraint|(?<!log-)(?<!times )(?<!ordinary )likelihood|\.method\b"
    assert paths
    assert not [path.name for path in paths if re.search(words, SOURCES[path])]


@pytest.mark.parametrize("group", Choice().classes())
def test_every_setting_is_used_and_says_what_it_means_and_where_it_comes_from(group):
    settings = Choice().classes()[group]
    body = ast.parse(getsource(type(settings))).body[0].body
    described = {a.target.id for a, b in pairwise(body) if isinstance(b, ast.Expr)}
    for field in fields(settings):
        assert field.name in described
        assert field.metadata["provenance"] in ("derived", "measured", "work limit")
        assert field.metadata["provenance"] != "measured" or field.metadata["suite"] in SUITES
        assert any(re.search(rf"\.{field.name}\b", text) for text in SOURCES.values()), field.name
