import errno
import os

import pytest

from sigflow._output import printable, replacing


def write(path, content, fault=None):
    with replacing(path) as stream:
        stream.write(content)
        if fault:
            raise fault


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "disk full"), KeyboardInterrupt()])
def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, fault):
    path = tmp_path / "answer"
    write(path, b"first")
    with pytest.raises(type(fault)):
        write(path, b"sec", fault)
    assert path.read_bytes() == b"first"
    assert list(tmp_path.iterdir()) == [path]


def test_an_error_names_the_file_that_was_asked_for(tmp_path):
    with pytest.raises(FileNotFoundError) as caught:
        write(tmp_path / "absent" / "answer", b"")
    assert caught.value.filename == str(tmp_path / "absent" / "answer")


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_links_and_permissions_survive(tmp_path):
    path, link = tmp_path / "answer", tmp_path / "link"
    path.touch(mode=0o600)
    link.symlink_to(path)
    write(link, b"new")
    assert link.is_symlink()
    assert (path.read_bytes(), path.stat().st_mode & 0o777) == (b"new", 0o600)


def test_control_codes_are_spelt_out():
    assert printable("a\n\u202eb\udc80 é") == r"a\n\u202eb\udc80 é"
