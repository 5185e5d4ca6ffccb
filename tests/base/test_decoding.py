import pytest

from jaxosc.base.decoding import decode
from jaxosc.base.errors import InputError
from jaxosc.formats.text import read_text

TEXTS = (
    "name,x_km,y_km\nCafé µSat,7000.25,-10.5\n",
    "name;x;y\n€ sat;1;2\n" + ";;;;;;\n" * 30,
    'name = "ÉÉÉ"\n\n',
    '<?xml version="1.0" encoding="UTF-8"?><opm><OBJECT_NAME>Ørsted</OBJECT_NAME></opm>',
)
ENCODINGS = ("utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


@pytest.mark.parametrize("encoding", ENCODINGS)
def test_text_comes_back(encoding):
    for text in (*TEXTS, *(text + "\n" for text in TEXTS), *(text * 200 for text in TEXTS)):
        assert decode(text.encode(encoding)) == text


@pytest.mark.parametrize("encoding", ["cp850", "shift_jis", "mac_roman"])
def test_another_code_page_keeps_its_numbers(encoding):
    assert decode("name,x_km\nA ° ± §,7000.25\n".encode(encoding)).endswith(",7000.25\n")


@pytest.mark.parametrize(("name", "encoding"), [("ひまわり九号", "shift_jis"), ("Космос", "cp866")])
def test_many_names_in_another_code_page_do_not_pass_for_utf_16(name, encoding):
    text = decode(("name,x_km\n" + f"{name},7000.25\n" * 40).encode(encoding))
    assert text.count(",7000.25\n") == 40


TABLE = "frame,name,x_km\nITRF,Ørsted — 1,7000.25\n"


@pytest.mark.parametrize(("encoding", "stray"), [("utf-8-sig", b"\xe9"), ("cp1252", b"\x81")])
def test_a_stray_byte_spoils_no_heading_or_number(encoding, stray, tmp_path):
    (path := tmp_path / "orbits.csv").write_bytes(TABLE.encode(encoding) + stray)
    assert read_text(path).startswith("frame,name,x_km\nITRF,") and ",7000.25\n" in read_text(path)


def test_utf_16_that_is_cut_within_a_character_is_refused(tmp_path):
    (path := tmp_path / "orbits.csv").write_bytes(TABLE.encode("utf-16")[:-1])
    with pytest.raises(InputError, match="cut short"):
        read_text(path)
