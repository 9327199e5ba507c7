import pytest

from resesop.errors import InputError
from resesop.inputs.text import read_text, read_toml

TEXT = 'name = "Süd – 5 €"\ncells = 4\n'


@pytest.fixture
def path(tmp_path):
    return tmp_path / "mesures d'été.toml"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_in_any_form(path, encoding, mark, line_end):
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


def test_a_code_page_is_guessed_aloud(path, caplog):
    path.write_bytes(TEXT.encode("cp1252") + b"\x1a")
    assert read_text(path) == TEXT
    assert "Windows-1252" in caplog.text


def test_a_pasted_byte_does_not_spoil_utf8(path):
    path.write_bytes(TEXT.encode() + b"# 20 \xb0C")
    assert read_text(path) == TEXT + "# 20 °C"


@pytest.mark.parametrize("data", [bytes(range(256)), bytes(64), TEXT.encode("utf-16")[:-1]])
def test_other_bytes_are_refused(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "does not exist"),
        (".", "is a folder"),
        ("a" * 300, "cannot"),
        ("\0", "not a valid"),
    ],
    ids=["absent", "folder", "long", "null"],
)
def test_paths_that_lead_to_no_file(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_no_break_spaces_count_only_in_quotes(path):
    path.write_text('\xa0name\xa0=\xa0"a\xa0b"', encoding="utf-16")
    assert read_toml(path) == {"name": "a\xa0b"}


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        (r'file = "C:\Users\site.msh"', "forward slashes"),
        ("file = “site.msh”", "typographic quotes"),
        ("noise = 0,01", "decimal point"),
        ("noise = .01", "both sides"),
        ("noise = 1.0D-3", "exponent"),
        ("source = −1", "minus sign"),
        ("source = 1 + x", "in quotes"),
        ("shape = square", "in quotes"),
        ("plot = True", "lower case"),
        ("; remark", "with #"),
        ("cells: 4", "key = value"),
        ("noise =", "a value"),
        ("seed = 2", "once"),
        ("sizes = [1, 2", "still open"),
    ],
)
def test_syntax_errors_have_a_line_and_a_cure(path, line, cure):
    path.write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"été.toml, line 2: .*{cure}"):
        read_toml(path)


def test_endless_nesting_is_refused(path):
    path.write_text("a = " + "[" * 5000)
    with pytest.raises(InputError, match="too deeply"):
        read_toml(path)
