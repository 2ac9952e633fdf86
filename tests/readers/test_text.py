import pytest
from hypothesis import given
from hypothesis import strategies as st

from hmmflow.errors import InputError
from hmmflow.readers.text import decode

TEXT = "# Viscosité à 25 °C, Scherviskosität\n[1/s];[mPa·s]\n1,5;2\n"
UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff", "\ufeff\ufeff"])
@pytest.mark.parametrize("encoding", UNICODE)
def test_unicode_is_read_with_or_without_its_mark(encoding, mark, line_end):
    assert decode((mark + TEXT.replace("\n", line_end)).encode(encoding)) == TEXT


@pytest.mark.parametrize("encoding", ["latin-1", "cp1252", "mac_roman", "cp850", "cp437"])
def test_western_code_pages_keep_their_accents(encoding):
    assert decode(TEXT.encode(encoding)) == TEXT


@pytest.mark.parametrize(("comment", "encoding"), [("вязкость", "cp1251"), ("粘度", "shift_jis")])
def test_other_code_pages_keep_their_ascii(comment, encoding):
    assert decode(f"# {comment}\nrate = 1\n".encode(encoding)).endswith("\nrate = 1\n")


def test_a_stray_byte_does_not_spoil_the_rest_of_utf8():
    assert decode(b"\xb0" + TEXT.encode()).endswith(TEXT)


def test_a_binary_file_is_refused():
    with pytest.raises(InputError, match="not a text file"):
        decode(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))


@given(st.binary())
def test_any_bytes_give_clean_text_or_an_input_error(content):
    try:
        text = decode(content)
    except InputError:
        return
    assert not {"\r", "\0"} & set(text)
    text.encode("utf-8")
