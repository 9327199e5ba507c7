"""The manual's notebook, in a real kernel."""

import nbformat
from nbclient import NotebookClient

import resesop
from support import ROOT


class RecordingClient(NotebookClient):
    """Keeps what the kernel shows while a cell runs, which later updates replace."""

    def process_message(self, message, cell, index):
        if message["msg_type"] == "update_display_data":
            cell.metadata.setdefault("updates", []).append(message["content"]["data"]["text/html"])
        return super().process_message(message, cell, index)


def test_the_notebook_shows_progress_and_pictures(tmp_path):
    notebook = nbformat.read(ROOT / "docs/notebook.ipynb", 4)
    RecordingClient(notebook, timeout=240, resources={"metadata": {"path": tmp_path}}).execute()

    def cell_with(text):
        (cell,) = (each for each in notebook.cells if each.source.endswith(text))
        return cell

    for cell in map(cell_with, ["\nforward", "\nresult", "overwrite=True)"]):
        assert "image/png" in cell.outputs[-1].data
        assert len(cell.outputs[-1].data["text/plain"]) < 200
    *bars, last = cell_with("\nresult").metadata.updates
    assert any("<progress value=" in bar and "residual" in bar for bar in bars) and last == ""
    result = resesop.load(tmp_path / "results/notebook")
    assert result.summary["converged"] and result.summary["warnings"] == []
    assert 2 < result.sample([[0.4, 0.6]])[0] < 3.3
