"""Decodes a text file, in the encoding that is stated or else in one that is guessed from its bytes."""

import codecs
import re

from ...common.errors import InputError

MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"),
)  # fmt: skip
LOST = "\ufffd"  # stands for bytes that are no text
HEAD = 4000  # bytes, by which a file is judged
CONTROL = re.compile(r"[\x01-\x08\x0e-\x1a\x1c-\x1f]")
BINARY_SHARE = 0.05  # of control characters; random bytes have twice that, and text has next to none
# A header is too short for statistics, but nearly always holds a word for time or temperature.
TELLING_WORDS = {
    "gb18030": "温度|时间|日期|通道|℃", "cp932": "温度|時間|時刻|日時|日付|℃", "big5": "溫度|時間|日期|℃",
    "cp949": "온도|시간|날짜", "cp1251": "темп|врем|дата|датчик|час", "koi8_r": "темп|врем|дата",
    "cp866": "темп|врем|дата", "cp1253": "θερμ|χρόνος|ώρα", "cp1250": r"\bčas|čidlo|hőmérs|\bidő",
    "cp1254": "sıcaklık",
}  # fmt: skip


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with plain newlines, and no byte-order mark or padding."""
    if encoding:
        text = _as_stated(data, encoding)
    elif marked := marked_encoding(data):
        text = _with_losses(data, marked, notes)
    else:
        try:
            text = data.decode("utf-8")
        except UnicodeError:
            text = _guessed(data, notes)
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    head = text[:HEAD].replace("\0", "")
    if len(CONTROL.findall(head)) > BINARY_SHARE * len(head):
        raise InputError("this is not a text file, nor of another format that can be read. Save it as plain text.")
    if "\0" in text:
        # Within a cell they stand where a power cut lost data, and the two halves must not be joined.
        text = re.sub(r"(?<=[^\s,;|\0])\0++(?=[^\s,;|])", LOST, text).replace("\0", "")
        notes.append("The file is padded with NUL bytes, which were skipped.")
    return text


def _as_stated(data: bytes, encoding: str) -> str:
    try:
        return data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not valid {encoding}. Correct `encoding`, or leave it out.") from None
    except (LookupError, ValueError):
        raise InputError(f"unknown encoding {encoding!r}.") from None


def marked_encoding(data: bytes) -> str | None:
    for mark, name in MARKS:
        if data.startswith(mark):
            return name
    # UTF-16 has a NUL in every other place, where padding has them in all.
    head = data[:HEAD]
    surplus = head[1::2].count(0) - head[::2].count(0)
    if abs(surplus) > len(head) / 4:
        return "utf-16-le" if surplus > 0 else "utf-16-be"
    return None


def _with_losses(data: bytes, encoding: str, notes: list[str]) -> str:
    text = data.decode(encoding, errors="replace")
    if LOST in text:
        line = text.count("\n", 0, text.index(LOST)) + 1
        notes.append(f"Some bytes are not {encoding.removesuffix('-sig').upper()} like the rest, from line {line}.")
    return text


def _guessed(data: bytes, notes: list[str]) -> str:
    """Decode with a guessed code page. Digits read alike in all of them, so a wrong guess can only garble a name."""
    foreign = [line for line in data[: 100 * HEAD].splitlines() if not line.isascii()]
    if not foreign or LOST not in foreign[0].decode("utf-8", errors="replace"):
        return _with_losses(data, "utf-8", notes)
    encoding = _code_page(b"\n".join(foreign)[:HEAD])
    name = encoding.replace("cp125", "Windows-125")
    notes.append(f"The file is not UTF-8 and was read as {name}. If names look wrong, set `encoding`.")
    return data.decode(encoding, errors="replace")


def _code_page(sample: bytes) -> str:
    told = {
        encoding: len(re.findall(words, sample.decode(encoding, errors="replace"), re.I))
        for encoding, words in TELLING_WORDS.items()
    }
    if any(told.values()):
        return max(told, key=told.__getitem__)
    if not re.search(rb"[\x80-\xff]{3}", sample):  # Western words have their accents singly or in pairs
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=["cp1252", "cp1255", "cp1256", "cp874", "euc_jp", *TELLING_WORDS]).best()
    return best.encoding if best else "cp1252"
