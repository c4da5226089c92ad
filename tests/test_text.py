import pytest
from hypothesis import given
from hypothesis import strategies as st

from uqpipe._errors import InputError
from uqpipe._text import decode, read_text

TEXT = "name,note\nbeta,taux de détection ± 5 µm\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_every_usual_way_of_saving_gives_the_same_text(encoding, newline):
    decoded = decode(TEXT.replace("\n", newline).encode(encoding), "f")
    assert (decoded.text, decoded.guessed) == (TEXT, encoding == "cp1252")


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("скорость передачи инфекции от комара к человеку за один день", "cp1251"),
        ("蚊から人への感染率は一日あたりの値である", "cp932"),
    ],
)
def test_other_scripts_are_recognised(words, encoding):
    decoded = decode(f"beta,{words}\n".encode(encoding), "f")
    assert (decoded.text, decoded.guessed) == (f"beta,{words}\n", True)


def test_one_foreign_byte_does_not_garble_the_rest():
    decoded = decode("β,μ,".encode() + "café".encode("cp1252"), "f")
    assert (decoded.text, decoded.guessed) == ("β,μ,café", True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"%PDF-1.7\n", "is a PDF"),
        (b"first line\nsecond\0line\n", "f:2: the control character"),
        (b"\xef\xbb\xbfcaf\xe9", "starts as UTF-8 but is damaged"),
        ("text".encode("utf-16")[:-1], "starts as UTF-16 but is damaged"),
    ],
)
def test_what_is_not_text_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        decode(content, "f")


@given(st.binary(max_size=60))
def test_any_bytes_give_clean_text_or_a_message(content):
    try:
        text = decode(content, "f").text
    except InputError as error:
        assert str(error).startswith("f")
    else:
        assert not {0, 13} & set(text.encode())


def test_files_that_cannot_be_read_are_named(tmp_path):
    (tmp_path / "big").write_text("x" * 11)
    assert read_text(tmp_path / "big", limit=11).text == "x" * 11
    for name, message in {
        "big": "larger than the limit",
        "absent": "no such file",
        "": "is a folder",
    }.items():
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name, limit=10)
