"""Text files as people save them: any common encoding, any line ends, plain or gzipped. And our own."""

import codecs
import gzip
import io
import json
import os
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError

MAX_BYTES = 512 * 2**20

_ARCHIVES = {
    b"PK\x03\x04": "a zip archive or a workbook",
    b"\xfd7zXZ\0": "an xz archive",
    b"BZh91AY": "a bzip2 archive",
}
#: Windows-1252, with Latin-1 for the five bytes that it leaves out.
_WESTERN = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_STRAYS = {0xDC00 + byte: _WESTERN[byte] for byte in range(128, 256)}


def read_text(
    path: str | PathLike[str],
    *,
    limit: int = MAX_BYTES,
    remedy: str = "Use a smaller file.",
    encoding: str | None = None,
) -> str:
    """A file's text, with ``\\n`` for every line end and without a byte-order mark or a closing Ctrl-Z.

    A file of more than ``limit`` bytes, before or after decompression, is refused with ``remedy``.
    """
    size = f"{limit / 2**20:,.4g} MB" if limit >= 2**20 else f"{limit:,} bytes"
    try:
        with open(path, "rb") as file:
            data = None if os.fstat(file.fileno()).st_size > limit else _at_most(file, limit)
    except FileNotFoundError:
        raise InputError(f"Cannot find {path}. Check the name and the folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', error)}. Give a readable file.") from None
    if data is None:
        raise InputError(f"{path} is larger than the limit of {size}. {remedy}")
    if data.startswith(b"\x1f\x8b"):
        try:
            data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)), limit)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file ({error}). Copy or compress it again.") from None
        if data is None:
            raise InputError(f"{path} is, once decompressed, larger than the limit of {size}. {remedy}")
    for magic, kind in _ARCHIVES.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}, not text. Unpack it, or save it as plain text; gzip is read too.")
    text = _characters(data, str(path), encoding).lstrip("\ufeff")
    body = text.rstrip("\x1a\0\r\n\t ")
    text = body + text[len(body) :].partition("\x1a")[0].replace("\0", "") if len(body) < len(text) else text
    if "\0" in text:
        raise InputError(f"{path} holds binary data, not text. Save it as plain text, best in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def read_json(path: Path, kind: str, version: int, what: str, remedy: str, limit: int = MAX_BYTES) -> dict[str, Any]:
    """One of our own files, whose format is ``kind``, of any version up to this one. Messages call it ``what``."""
    try:
        content = json.loads(read_text(path, limit=limit), parse_constant=str)  # NaN is then no number
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: not JSON ({error.msg}). {remedy}") from None
    except RecursionError:
        content = None
    if not (isinstance(content, dict) and content.get("format") == kind and type(content.get("version")) is int):
        raise InputError(f"{path} is not {what}. {remedy}")
    if content["version"] > version:
        raise InputError(
            f"{path} has format version {content['version']}, and this Hedgerow reads up to {version}. Upgrade it."
        )
    return content


def write_texts(texts: Mapping[Path, Iterable[str]], make_folders: bool = False) -> None:
    """Write files, gzipped if so named. Each replaces an existing one only once all are complete."""
    drafts = {path: path.with_name(f".{path.name}.{os.getpid()}") for path in texts}
    try:
        for path, text in texts.items():
            if make_folders:
                path.parent.mkdir(parents=True, exist_ok=True)
            with gzip.open(drafts[path], "wb", 3) if path.suffix.lower() == ".gz" else open(drafts[path], "wb") as file:
                file.writelines(map(str.encode, text))
        for path, draft in drafts.items():
            draft.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def _characters(data: bytes, place: str, encoding: str | None) -> str:
    """By ``encoding``, or else from UTF-8, UTF-16, UTF-32 or, failing those, the Western code page or Latin-1."""
    if encoding is not None:
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(f"{place} cannot be read as {encoding!r} ({error}). Give another encoding.") from None
    if wide := _wide_encoding(data):
        try:
            return data.decode(wide)
        except UnicodeDecodeError as error:
            raise InputError(
                f"{place} starts as {wide.upper()} text, but byte {error.start:,} is not. Save it again, as UTF-8."
            ) from None
    data = data.removeprefix(codecs.BOM_UTF8)
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    # UTF-8 that was edited in a code page has more good characters than stray bytes; a code page has next to none.
    good = data.decode("utf-8", "ignore")
    if len(good) - len(good.encode("ascii", "ignore")) >= len(data) - len(good.encode()):
        return data.decode("utf-8", "surrogateescape").translate(_STRAYS)
    return codecs.charmap_decode(data, "strict", _WESTERN)[0]


def _wide_encoding(data: bytes) -> str | None:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):  # first, since one begins with UTF-16's mark
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # Without a mark, UTF-16 shows itself by a zero in most of the odd bytes, or most of the even ones.
    even, odd = data[:4096:2], data[1:4096:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 10 * low.count(0) < len(low):
            return encoding
    return None


def _at_most(stream: io.BufferedIOBase, limit: int) -> bytes | None:
    """All of a stream, or None as soon as it proves longer than ``limit``."""
    parts, size = [], 0
    while part := stream.read(2**24):
        size += len(part)
        if size > limit:
            return None
        parts.append(part)
    return b"".join(parts)
