"""The README and the manual: their code runs, and they agree with the package."""

import inspect
import re

import numpy as np
import pytest

import stokes_tn as stn
from helpers import ROOT
from msh_files import Entity, contents, save, sides
from support import meshes

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.parametrize("page", [p for p in PAGES if code_of(p)], ids=lambda page: page.name)
def test_the_code_runs(page, folder, monkeypatch):
    x, cells = meshes.channel_with_cylinder(2.2, 0.41, (0.2, 0.2), 0.05, 32, 0.12)
    circle = np.column_stack([np.arange(32), np.roll(np.arange(32), 1)])
    parts = {"inlet": sides(x, cells, 0, 0), "outlet": sides(x, cells, 0, 2.2), "cylinder": circle}
    entities = [Entity(1, lines, (tag,)) for tag, lines in enumerate(parts.values(), 1)]
    names = {(1, tag): name for tag, name in enumerate(parts, 1)}
    save(folder / "channel.msh", contents(x, [*entities, Entity(2, cells)], names))
    monkeypatch.chdir(folder)
    variables = {}
    exec(compile(code_of(page), page.name, "exec"), variables)
    if page.name == "README.md":
        assert variables["solution"].flux(on=variables["outlet"]) == pytest.approx(1)


def test_the_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_reference_has_every_public_name_and_argument():
    text = (ROOT / "docs" / "reference.md").read_text()
    for name in stn.__all__:
        assert f"`{name}" in text
        if name not in ("ConvergenceError", "Solution"):
            for argument in inspect.signature(getattr(stn, name)).parameters:
                assert re.search(rf"`{argument}`|`{name}\([^`]*\b{argument}\b", text), (
                    name,
                    argument,
                )
