"""An export of any released format opens. ``python -m tests.formats.test_released_exports`` records today's."""

import json
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest

from ckf import Filter
from ckf.snapshots import open_snapshot
from ckf.snapshots.manifest import FORMAT
from tests.snapshots.conftest import CATALOGUE, SOURCE, State

SAMPLES = sorted(Path(__file__).parent.glob("export-*.zip"))
CURRENT = Path(__file__).with_name(f"export-{FORMAT}.zip")


def test_the_current_format_has_a_sample():
    assert CURRENT in SAMPLES


@pytest.mark.parametrize("sample", SAMPLES, ids=lambda sample: sample.stem)
def test_an_export_opens(sample, tmp_path):
    shutil.unpack_archive(sample, tmp_path)
    expected = json.loads((tmp_path / "expected.json").read_text())
    opened, loaded = open_snapshot(tmp_path / "export"), Filter.load(tmp_path / "export")
    assert (opened.source, opened.catalogue) == (SOURCE, CATALOGUE)
    for name in ("events", "timestamp", "mean", "covariance"):
        np.testing.assert_allclose(loaded.describe("user", "0")[name], expected["user"][name], rtol=1e-6)
    offered = {item for item, _ in loaded.recommend("0")}
    assert offered == {*expected["items"], "new"} - {*expected["met"], "1"}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        state = State(count=12)
        state.export(Path(scratch, "export"))
        facts = {"user": state.described("user")[0], "items": state.sample.item_ids, "met": state.met[0]}
        Path(scratch, "expected.json").write_text(json.dumps(facts))
        CURRENT.touch(exist_ok=False)
        shutil.make_archive(str(CURRENT.with_suffix("")), "zip", scratch)
