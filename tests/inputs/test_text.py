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


def test_windows_1252_is_read_with_a_warning(path, caplog):
    path.write_bytes(TEXT.encode("cp1252") + b"\x1a")
    assert read_text(path) == TEXT
    assert "Windows-1252" in caplog.text


def test_one_windows_1252_byte_in_a_utf8_file(path):
    path.write_bytes(TEXT.encode() + b"# 20 \xb0C")
    assert read_text(path) == TEXT + "# 20 °C"


@pytest.mark.parametrize("data", [bytes(range(256)), bytes(64), TEXT.encode("utf-16")[:-1]])
def test_binary_and_truncated_files_are_refused(path, data):
    path.write_bytes(data)
    with pytest.raises(InputError, match="not a text file"):
        read_text(path)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent", "does not exist"),
        (".", "is a folder"),
        ("a" * 300, "cannot be read"),
        ("\0", "not a valid"),
    ],
    ids=["absent", "folder", "long", "null"],
)
def test_unreadable_paths_are_explained(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name)


def test_no_break_spaces_are_kept_only_in_quotes(path):
    path.write_text('\xa0name\xa0=\xa0"a\xa0b"', encoding="utf-16")
    assert read_toml(path) == {"name": "a\xa0b"}


@pytest.mark.parametrize(
    ("line", "advice"),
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
def test_syntax_errors_give_the_line_and_advice(path, line, advice):
    path.write_text(f"seed = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=f"été.toml, line 2: .*{advice}"):
        read_toml(path)


def test_very_deep_nesting_is_refused(path):
    path.write_text("a = " + "[" * 5000)
    with pytest.raises(InputError, match="too deeply"):
        read_toml(path)
