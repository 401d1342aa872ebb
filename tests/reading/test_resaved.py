"""A file that an editor has saved again reads as the clean one does."""

import pytest

import stokes_tn as stn
from msh_files import contents, save
from tagged_boxes import TaggedBox
from xdmf_files import save_entities

pytestmark = pytest.mark.serial  # only rank 0 sees the bytes

RESAVED = {
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig") + b"\x1a",
    "old Mac": lambda text: text.replace("\n", "\r").encode(),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-be"),
    "blanks": lambda text: ("\n" + text.replace("\n", " \t\n\n")).encode(),
}


@pytest.mark.parametrize("editor", RESAVED)
@pytest.mark.parametrize("kind", ["1", "2.2", "4.1", "XDMF"])
def test_line_ends_encodings_and_blanks_change_nothing(kind, editor, folder):
    box, names = TaggedBox(2), {(1, 1): "entrée"} if "." in kind else {}
    if kind == "XDMF":
        path = save_entities(folder / "a.xdmf", box.x, box.entities)
    else:
        path = save(folder / "a.msh", contents(box.x, box.entities, names, kind))
    domain = stn.read_mesh(save(path, RESAVED[editor](path.read_bytes().decode())))
    box.assert_read(domain)
    assert list(domain.physical_groups) == list(names.values())
