import errno

import pytest

from napari_graphwire.core.errors import Cancelled, GraphwireError
from napari_graphwire.io.atomic import atomic_path


def test_the_file_changes_only_at_the_end(tmp_path):
    path = tmp_path / "new/a.txt"
    with atomic_path(path) as partial:
        partial.write_text("new")
        assert partial.suffix == ".txt" and not path.exists()
    assert [file.read_text() for file in path.parent.iterdir()] == ["new"]


@pytest.mark.parametrize(
    ("fault", "raised"),
    [(Cancelled(), Cancelled), (OSError(errno.ENOSPC, "No space left"), GraphwireError)],
)
def test_a_failure_leaves_the_old_file_and_nothing_else(tmp_path, fault, raised):
    path = tmp_path / "a.txt"
    path.write_text("old")
    with pytest.raises(raised), atomic_path(path) as partial:
        partial.write_text("half")
        raise fault
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_unwritable_place(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(GraphwireError, match="Cannot write"), atomic_path(tmp_path / "file/a.txt"):
        pass
