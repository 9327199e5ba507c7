"""Read text and TOML files in any common encoding and with any line ends."""

import codecs
import logging
import re
import tomllib
from pathlib import Path
from typing import Any

from resesop.errors import InputError

log = logging.getLogger(__name__)

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ENCODING_SAMPLE = 4096  # bytes from which an encoding without a mark is detected
# From the surrogates that stand for undecodable bytes to those bytes' Windows-1252 characters.
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(0x80, 0x100)}
# A file with one of these is not text.
_CONTROL_BYTES = bytes([*range(0x00, 0x09), *range(0x0E, 0x1A)])

# Patterns of lines that are invalid TOML, with advice for each. The first match is used.
_TOML_ADVICE = {
    r"[“”„‘’«»]": 'Replace the typographic quotes with straight ones (").',
    r'"[^"]*\\': "Write the path with forward slashes, or put it in single quotes.",
    r"[\xa0\u2000-\u200b\u202f\u3000]": "Retype the spaces: one of them is not a plain space.",
    r"[−–—]": "Replace the typographic dash with a minus sign (-).",
    r"=\s*[-+]?\d+,\d": "Write numbers with a decimal point, as in 0.5.",
    r"[=,\[]\s*[-+]?(\.\d|\d+\.(?!\d))": "Put a digit on both sides of the point, as in 0.5.",
    r"=\s*[-+]?[\d.]+[dD][-+]?\d": "Write the exponent with an e, as in 1.0e-3.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"^\s*(;|//|%)": "Start a comment with #.",
    r"=\s*(#|$)": "Give the key a value, or remove the line.",
    r"""^[^=]*=\s*[^\s"'\[{]""": 'Put text and expressions in quotes, as in "1 + x".',
    r"^[^=\[]*$": "Write a setting as key = value, and start a comment with #.",
}
_DEFAULT_TOML_ADVICE = "Check the quotes and brackets on this line and the one before."
_MAX_SEARCHED = 500  # characters of a line that are searched for those patterns
_MAX_QUOTED = 100  # characters of a line that a message quotes


def read_bytes(path: Path, count: int = -1) -> bytes:
    """Return the first `count` bytes of a file, or all of them."""
    try:
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path} is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from None
    except ValueError:
        raise InputError(f"{str(path)!r} is not a valid path. Check its characters.") from None


def read_text(path: Path, has_names: bool = True) -> str:
    """Return a file's text, without byte-order marks and with plain line feeds.

    If it `has_names`, a guess of its encoding gets a warning.
    """
    data = read_bytes(path)
    encoding = _unicode_encoding(data)
    try:
        text, guessed = data.decode(encoding), False
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(
                f"{path} is not a text file, or is cut short. Save it again as UTF-8 text."
            ) from None
        # Only the invalid bytes are read as Windows-1252, so that the rest may be UTF-8.
        text, guessed = data.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252), True
    if any(chr(byte) in text for byte in _CONTROL_BYTES):
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    if guessed and has_names:
        log.warning(
            "%s is not UTF-8 and is read as Windows-1252. If names look wrong, save it as UTF-8.",
            path,
        )
    # Concatenated files have byte-order marks in the middle; DOS programs end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def read_toml(path: Path) -> dict[str, Any]:
    """Return the tables of a TOML file."""
    # Web pages turn the spaces around keys into no-break spaces. Those in quotes are kept.
    text = re.sub(
        r"""(?m)^[^"'\n]+""", lambda unquoted: unquoted[0].replace("\xa0", " "), read_text(path)
    )
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_explain_toml(path, text, str(error))) from None
    except (RecursionError, ValueError):
        raise InputError(
            f"{path} nests brackets too deeply or has a number of thousands of digits. Shorten it."
        ) from None


def _unicode_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of digits and Latin letters show the width and byte order.
    by_offset = [data[offset:_ENCODING_SAMPLE:4] for offset in range(4)]
    match [2 * sample.count(0) > len(sample) for sample in by_offset]:
        case [False, True, True, True]:
            return "utf-32-le"
        case [True, True, True, False]:
            return "utf-32-be"
        case [False, True, False, True]:
            return "utf-16-le"
        case [True, False, True, False]:
            return "utf-16-be"
    return "utf-8"


def _explain_toml(path: Path, text: str, message: str) -> str:
    cause, _, place = message.rpartition(" (at ")
    lines = text.rstrip("\n").split("\n")
    found = re.match(r"line (\d+)", place)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = lines[number - 1]
    if re.match("Cannot|Duplicate", cause):
        advice = "Give each key and each [section] once; a list of sections is written [[section]]."
    elif not found and cause.startswith(("Unclosed", "Unterminated")):
        advice = "Close the quote or bracket that is still open at the end of the file."
    else:
        start = line[:_MAX_SEARCHED]
        matching = (advice for pattern, advice in _TOML_ADVICE.items() if re.search(pattern, start))
        advice = next(matching, _DEFAULT_TOML_ADVICE)
    return f"{path}, line {number}: {cause} in `{line.strip()[:_MAX_QUOTED]}`. {advice}"
