"""The text of a data file, in whatever encoding it was saved."""

import codecs
from collections.abc import Collection
from contextlib import suppress

from dslpop import files

# What spreadsheets save in, by region. Where the detector finds several as likely, the earlier is taken.
_LIKELY: tuple[str, ...] = ("cp1252", "mac_roman", "cp1250", "cp1251", "cp850", "cp1253", "cp1254", "cp1257")
_LIKELY += ("cp1255", "cp1256", "cp932", "gb18030", "cp949", "big5", "cp874", "koi8_r")
_AS_LIKELY = 0.05  # in the detector's measure of mess
_ODD_SHARE = 0.02  # of zero bytes, up to which they are stray and mean neither UTF-16 nor binary data


def decoded(content: bytes, wanted: Collection[str]) -> tuple[str, str]:
    """With a notice if the encoding was a guess. Raises UnicodeError for what is no text."""
    if content.count(0) <= _ODD_SHARE * len(content) + 1 and not content.startswith(
        (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
    ):
        content = content.replace(b"\0", b"").removeprefix(codecs.BOM_UTF8)
    else:
        return files.decode(content), ""
    with suppress(UnicodeDecodeError):
        return content.decode("utf-8"), ""
    if mostly := files.mostly_utf8(content):
        return mostly, "Some bytes of the file are not UTF-8, and were read as Windows-1252."
    encoding = _detected(content, [name for name in wanted if not name.isascii()])
    return content.decode(
        encoding, "replace"
    ), f"The file is not UTF-8, and was read as {encoding}. Numbers do not depend on that."


def _detected(content: bytes, wanted: Collection[str]) -> str:
    """A few letters say little of an encoding, so one in which the wanted names appear goes first."""
    from charset_normalizer import from_bytes

    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:200])
    mess = {
        own: found.chaos
        for found in from_bytes(sample, cp_isolation=list(_LIKELY))
        for own in found.could_be_from_charset
    }

    def merit(encoding: str) -> tuple[int, bool]:
        text = sample.decode(encoding, "replace").casefold()
        is_likely = encoding in mess and mess[encoding] <= min(mess.values()) + _AS_LIKELY
        return sum(name.casefold() in text for name in wanted), is_likely

    return max(_LIKELY, key=merit)
