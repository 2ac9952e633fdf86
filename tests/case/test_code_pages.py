"""A case file that is not in Unicode keeps its text, or says that it may not have."""

import pytest

from hmmflow.case.load import Draft
from hmmflow.errors import InputError


def read(tmp_path, name, encoding, comment=""):
    text = f'# {comment}\nname = "{name}"\n[fluid]\nmodel = "newtonian"\n'
    (path := tmp_path / "case.toml").write_bytes(text.encode(encoding))
    return Draft.read(path).validated().name


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "cp850"])
def test_a_western_name_is_kept(encoding, tmp_path):
    assert read(tmp_path, "Öl für Düse à 40 °C", encoding) == "Öl für Düse à 40 °C"


@pytest.mark.parametrize(
    ("name", "encoding"), [("масло", "cp1251"), ("łożysko", "cp1250"), ("粘度", "gbk")]
)
def test_a_name_that_was_guessed_at_is_pointed_out(name, encoding, tmp_path, caplog):
    found = read(tmp_path, name, encoding)
    assert f"name = {found!r}" in caplog.text
    assert "save it as UTF-8" in caplog.text


def test_a_letter_that_ends_in_a_backslash_is_blamed_on_the_code_page(tmp_path):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read(tmp_path, "性能", "shift_jis")


@pytest.mark.parametrize(("name", "encoding"), [("oil", "cp1251"), ("масло", "utf-16")])
def test_what_is_certain_gets_no_warning(name, encoding, tmp_path, caplog):
    assert read(tmp_path, name, encoding, comment="вязкость") == name
    assert not caplog.text


def test_a_damaged_letter_is_pointed_out(tmp_path, caplog):
    (path := tmp_path / "case.toml").write_bytes('name = "Öl für Düse '.encode() + b'\xe0"')
    Draft.read(path)
    assert "a letter of name = 'Öl für Düse \ufffd' is damaged" in caplog.text
