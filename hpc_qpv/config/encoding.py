"""From the bytes of a text file, as any system saves it, to text with plain line ends."""

import codecs

# UTF-32 first: its little-endian mark begins with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
LATIN_1 = {0xDC00 + byte: byte for byte in range(128, 256)}
PLAIN = {
    "\r\n": "\n",
    "\r": "\n",
    "\ufeff": "",  # also within the text, where files were joined
    "\u200b": "",
    "\x1a": "",  # the end-of-file mark of DOS
    "\xa0": " ",
    "\u202f": " ",
}


def decode(content: bytes) -> str:
    """Numbers are ASCII in every code page, so a wrong guess of one cannot change them."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        # Byte by byte, so that one stray byte does not garble the UTF-8 around it.
        text = content.decode("utf-8", "surrogateescape").translate(LATIN_1)
    for odd, plain in PLAIN.items():
        text = text.replace(odd, plain)
    return text


def _encoding(content: bytes) -> str:
    for mark, encoding in MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.8 * len(high_bytes):
            return encoding
    return "utf-8"
