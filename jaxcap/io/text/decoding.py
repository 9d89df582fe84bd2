"""From bytes to text, in whatever encoding a file was saved."""

import codecs
import re

from jaxcap.model.errors import InputError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_SAMPLE_BYTES = 2**16


def decode(data: bytes) -> tuple[str, list[str]]:
    """Text with plain line ends, and a note if its encoding had to be guessed."""
    notes = []
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding not in (None, "utf-8"):
            raise InputError(
                f"the {encoding} text is damaged at byte {error.start}. Save it again as UTF-8."
            ) from None
        data = data.removeprefix(codecs.BOM_UTF8)
        text, encoding = _decode_legacy(data)
        notes.append(f"Not UTF-8, so read as {encoding}. If names look wrong, save it as UTF-8.")
    # Old Windows tools end a file with Ctrl-Z, and joined files carry a mark in the middle.
    text = text.rstrip("\x1a\0").replace("\ufeff", "")
    if "\0" in text:
        raise InputError("this is not a text file. Check the name, or save it as UTF-8 text.")
    return re.sub("\r{0,2}\n|\r", "\n", text) if "\r" in text else text, notes


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero in most of the odd bytes, or of the even ones.
    sample = data[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_legacy(data: bytes) -> tuple[str, str]:
    """Text that is not all UTF-8, and the encoding that it was taken to be in."""
    mixed = data.decode("utf-8", "surrogateescape")
    valid = data.decode("utf-8", "ignore")
    strays, accents = len(mixed) - len(valid), len(valid) - len(valid.encode("ascii", "ignore"))
    if accents > 2 * strays:
        # UTF-8 that was edited in an older program: only the stray bytes are in its code page.
        legacy = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
        return mixed.translate(legacy), "UTF-8 mixed with cp1252"
    encoding = _legacy_encoding(data)
    return data.decode(encoding, "replace"), encoding


def _legacy_encoding(data: bytes) -> str:
    """Western Windows where accents stand alone among plain letters; else a detector's guess."""
    lines = (line for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(lines)[:_SAMPLE_BYTES]
    # One Greek letter is too little for a detector, but in brackets it can only be the ohm.
    for encoding in ("gbk", "cp932", "cp949", "cp950", "cp1253", "mac_roman"):
        if re.search(rb"[(\[]m?" + re.escape("Ω".encode(encoding)) + rb"[)\]/]", sample):
            return encoding
    if not re.search(rb"[\x80-\xff]{3}|(?:[\x81-\x9f][\x40-\xfc]){2}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    guess = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return guess.encoding if guess else "cp1252"
