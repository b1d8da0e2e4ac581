"""Bytes to text, for tables and model files alike."""

import codecs
import gzip
import zlib
from pathlib import Path

from choicezoo.data.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    head = content[:200]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8")
    if encoding == "utf-8" and 4 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{source} is not a text file, or is cut short.") from None
        # Latin-1 fills the five gaps of Windows-1252, so that distinct labels stay distinct.
        table = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
        text = codecs.charmap_decode(content, "strict", table)[0]
        notes.append(
            f"{source} is not UTF-8 and was read as Windows-1252. If labels look wrong, save it as UTF-8."
        )
    if "\0" in text:
        raise InputError(f"{source} is not a text file.")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
