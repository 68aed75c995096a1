"""The studies behind the manual's figures run seldom, so a renamed function could go unnoticed."""

import importlib
import pkgutil

import benchmarks


def test_every_study_finds_what_it_imports():
    names = [found.name for found in pkgutil.iter_modules(benchmarks.__path__, "benchmarks.")]
    assert "benchmarks.selection" in names
    assert [importlib.import_module(name).__name__ for name in names] == names
