"""Bytes to text, for tables and model files alike."""

import codecs
import gzip
import zlib
from contextlib import suppress
from pathlib import Path

from choicezoo.data.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Latin-1 fills the five gaps of Windows-1252, so that distinct labels stay distinct.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_CODE_PAGES = (*(f"cp{page}" for page in (*range(1250, 1259), 874, 932, 936, 949, 950, 850)), "mac-roman")


def read_bytes(path: Path, limit: int | None = None) -> bytes:
    """The file's content, unzipped if it is gzip, and refused past `limit` bytes."""
    size = -1 if limit is None else limit + 1
    try:
        with path.open("rb") as file:
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            content = gzip.GzipFile(fileobj=file).read(size) if zipped else file.read(size)
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file.") from None
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(
            f"{path}: cannot read the file ({getattr(error, 'strerror', 0) or error})."
        ) from None
    if limit is not None and len(content) > limit:
        raise InputError(f"{path} is larger than the limit of {limit:,} bytes. Is it the right file?")
    return content


def decode(content: bytes, source: str, notes: list[str]) -> str:
    """Text with LF line ends. A code page has to be assumed, which adds to `notes`."""
    return as_utf8(content, source, notes).decode()


def as_utf8(content: bytes, source: str, notes: list[str]) -> bytes:
    """As `decode`, but in UTF-8, which for most files needs no copy."""
    head = content[:200]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        if encoding != "utf-8":
            content = content.decode(encoding).encode()
        elif not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{source} is not a text file, or is cut short.") from None
        _refuse_mixture(content, error.start, source)
        content = _western(content).encode()
        notes.append(
            f"{source} is not UTF-8 and was read as Windows-1252. If labels look wrong, save it as UTF-8."
        )
    if b"\0" in content:
        raise InputError(f"{source} is not a text file.")
    content = content.removeprefix(codecs.BOM_UTF8).removeprefix(codecs.BOM_UTF8)  # some tools add a second
    if b"\r" in content:  # Python's csv module on Windows doubles the CR unless it is told not to
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content.rstrip(b"\x1a")


def misreadings(text: str) -> list[str]:
    """What `text` looks like when it is saved in some code page, or in UTF-8, and read as Windows-1252."""
    found = []
    for page in () if text.isascii() else (*_CODE_PAGES, "utf-8"):
        with suppress(UnicodeEncodeError):
            found.append(_western(text.encode(page)))
    return found


def _western(content: bytes) -> str:
    return codecs.charmap_decode(content, "strict", _WESTERN)[0]


def _refuse_mixture(content: bytes, fault: int, source: str) -> None:
    """In a file that is partly UTF-8, one label would have two spellings."""
    lines = [line for line in content.splitlines() if not line.isascii()]
    valid = sum("\ufffd" not in line.decode(errors="replace") for line in lines)
    # A line in an East Asian code page passes for UTF-8 now and then.
    if content.startswith(codecs.BOM_UTF8) or 10 * valid > len(lines):
        raise InputError(
            f"{source}, row {len(content[: fault + 1].splitlines())}: this row is not UTF-8, though others "
            "are. Save the whole file as UTF-8."
        )
