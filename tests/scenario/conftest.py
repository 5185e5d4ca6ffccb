import pytest

SECTIONS = {
    "top": 'body = "earth"',
    "spacecraft": 'mass = "300 kg"\nthrust = "60 mN"\nisp = "1500 s"',
    "start": "a = 7000\ni = 53",
    "target": "a = 7200",
    "transfer": 'minimize = "time"',
}


@pytest.fixture
def scenario(tmp_path):
    """Writes a small raising, with some of its sections replaced, and gives the file's path."""

    def write(**sections):
        parts = [
            text if name == "top" else f"[{name}]\n{text}"
            for name, text in (SECTIONS | sections).items()
            if text is not None
        ]
        path = tmp_path / "case.toml"
        path.write_text("\n".join(parts) + "\n", encoding="utf-8")
        return path

    return write
