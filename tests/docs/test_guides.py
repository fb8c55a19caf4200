"""Each guide runs from an empty folder, and prints what it shows."""

import time

import pytest

from tests.docs.reader import ROOT, Reader, missing
from tests.web.conftest import served  # noqa: F401

PAGES = "tutorial", "evaluating", "recommending", "matches", "records", "risk", "library"
GUIDES = ["README.md", *(f"docs/{name}.md" for name in PAGES)]


@pytest.mark.parametrize("guide", GUIDES)
def test_a_guide_prints_what_it_shows(guide, served, now, tmp_path, monkeypatch):  # noqa: F811
    now.seconds = time.time() - 1e9  # Otherwise the guides' events would lie in the future.
    (folder := tmp_path / "empty").mkdir()
    monkeypatch.chdir(folder)
    assert Reader(served, monkeypatch).follow(ROOT / guide) >= 2


@pytest.mark.parametrize(
    ("shown", "piece"),
    [
        ('{"mean":4.28, ...\n "events":12}', None),
        ('"mean":4.8', '"mean":4.8'),
        ('"events":13', '"events":13'),
        ('"events":12\n"mean":4.28', '"mean":4.28'),
    ],
)
def test_output_may_be_shortened_but_not_wrong(shown, piece):
    assert missing(shown, '{"mean":4.2761,"std":0.9,"events":12}') == piece
