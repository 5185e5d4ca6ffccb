import pytest

from jaxosc.base.decoding import decode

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
