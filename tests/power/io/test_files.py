import os

import pytest

from ccopt_power.exceptions import InputError
from ccopt_power.io.files import decode_text, read_bytes, write_text


def test_unreadable_files_are_refused(tmp_path, save):
    for path, message in [
        (tmp_path / "absent", "no such file"),
        (tmp_path, "cannot read"),
        (save(b"", "empty"), "is empty"),
        (save(b"x" * 11, "large"), "larger than the limit"),
    ]:
        with pytest.raises(InputError, match=message):
            read_bytes(path, limit=10)


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"\xd0\xcf\x11\xe0", "workbook"), (b"one\ntwo\0", "line 2: binary")],
)
def test_bytes_that_are_not_text_are_refused(data, message):
    with pytest.raises(InputError, match=message):
        decode_text(data, "file")


def test_a_failed_write_keeps_the_old_content(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "result.json"
    write_text(path, "Ω")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(InputError, match="no space left"):
        write_text(path, "new")
    assert path.read_text(encoding="utf-8") == "Ω"
    assert list(tmp_path.iterdir()) == [path]


def test_unwritable_paths_are_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent" / "result.json", f"{tmp_path}/absent/"):
        with pytest.raises(InputError, match="cannot write"):
            write_text(path, "text")


@pytest.mark.skipif(os.name != "posix", reason="needs links and permission bits")
def test_writing_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_text(link, "new")
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)
