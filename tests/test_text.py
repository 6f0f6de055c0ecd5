import gzip

import pytest

from hmc_cli.text import printable, read_text

TEXT = 'sigma = "3.4 Å"\ndensity = "1 g/cm³"\n'
WIDE = ["utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "latin-1", *WIDE])
def test_encodings_and_line_ends(tmp_path, encoding, ending):
    (tmp_path / "f").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "f", 1000) == TEXT


def test_a_stray_byte_does_not_spoil_the_utf8_around_it(tmp_path):
    (tmp_path / "f").write_bytes(TEXT.encode() + "# é".encode("cp1252"))
    assert read_text(tmp_path / "f", 1000) == TEXT + "# é"


def test_limit_counts_unzipped_bytes(tmp_path, refusal):
    (tmp_path / "f").write_bytes(gzip.compress(b"x" * 5000))
    assert read_text(tmp_path / "f", 5000) == "x" * 5000
    assert "limit" in refusal(read_text, tmp_path / "f", 4999)


@pytest.mark.parametrize(
    "content",
    [b"\x89HDF\r\n\x1a\n\0\0\0\0\0\x08\x08\0", gzip.compress(b"abc")[:-5]],
    ids=["hdf5", "cut-off gzip"],
)
def test_what_is_not_text(tmp_path, refusal, content):
    (tmp_path / "odd").write_bytes(content)
    assert "odd" in refusal(read_text, tmp_path / "odd", 1000)


def test_missing_file_and_folder(tmp_path, refusal):
    assert "no such file" in refusal(read_text, tmp_path / "absent", 10)
    assert "folder" in refusal(read_text, tmp_path, 10)


def test_terminal_escapes_become_text():
    assert printable("Å\x1b[2J\n") == "Å\\x1b[2J\\n"
