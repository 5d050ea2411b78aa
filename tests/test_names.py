"""The public names, by topic and at the top level."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

import jaxss as ss

TOPICS = sorted(path.stem for path in Path(ss.__file__).parent.glob("[!_]*.py"))


@pytest.mark.parametrize("topic", TOPICS)
def test_a_topics_names_are_also_at_the_top_level(topic):
    module = importlib.import_module(f"jaxss.{topic}")
    names = [name for name in dir(module) if not name.startswith("_")]
    assert names and topic in dir(ss) and topic not in ss.__all__
    assert all(getattr(ss, name) is getattr(module, name) and name in ss.__all__ for name in names)


def test_a_name_imports_only_what_it_needs_and_toml_still_knows_every_component():
    code = """
import sys, jaxss as ss
assert "fit" in ss.__all__ and "fleets" in dir(ss) and not hasattr(ss, "Logistics") and "jax" not in sys.modules
ss.fit
assert "jaxss.stock" not in sys.modules
assert ss.fleets.Logistic is ss.Logistic and "jaxss.io" not in sys.modules
ss.read
assert "jaxss.workflow" not in sys.modules
from jaxss.io.toml_reader import Component, component_classes
known = component_classes()
from jaxss import *
parts = {name for name, x in list(globals().items()) if isinstance(x, type) and Component in x.__mro__}
assert all(".workflow." in globals()[name].__module__ for name in parts - set(known))  # which no model's file holds
assert densities.AR1 and report is ss.diagnostics.report
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
