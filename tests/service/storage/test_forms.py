"""Reading a multipart form."""

from contextlib import closing

import pytest
from fastapi import HTTPException

from transfqi_service.datasets.multipart import MAX_FIELD_BYTES, FormReader


def part(disposition, content=b""):
    return b"--edge\r\ncontent-DISPOSITION: form-data; " + disposition + b"\r\n\r\n" + content + b"\r\n"


def read(path, body, block, boundary="edge"):
    body += b"--edge--\r\n"
    with closing(FormReader(f"multipart/form-data; boundary={boundary}", path)) as reader:
        for start in range(0, len(body), block):
            reader.write(body[start : start + block])
    return reader.form()


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_a_form_is_the_same_however_it_is_cut_into_blocks(tmp_path, block):
    rows = b"a,b\r\n--edg\r\n1,2"
    body = part(b'name="name"', "é".encode()) + part('name="file"; filename="é.csv"'.encode(), rows)
    body += part(b'name="columns"; filename="c.json"', b"{}") + part(b'name="sheet"', b"\xe9")
    form = read(tmp_path / "upload", body, block)
    assert (form["name"], form["sheet"], form["file"].filename) == ("é", "é", "é.csv")
    assert (form["columns"].file.read(), (tmp_path / "upload").read_bytes()) == (b"{}", rows)


@pytest.mark.parametrize(
    ("disposition", "size", "count", "cause"),
    [
        (b'filename="x"', 0, 1, '"name" must be'),
        (b'name="a"', 0, 1001, "Too many fields"),
        (b'name="data"; filename="x"', MAX_FIELD_BYTES + 1, 1, "Send data as `file`"),
        (b'name="a"', MAX_FIELD_BYTES, 17, "in all"),
    ],
)
def test_a_form_beyond_the_limits_is_refused(tmp_path, disposition, size, count, cause):
    with pytest.raises(HTTPException, match=f"400.*{cause}"):
        read(tmp_path / "upload", part(disposition, bytes(size)) * count, 1 << 16)


def test_an_overlong_boundary_is_refused(tmp_path):
    with pytest.raises(HTTPException, match=r"400.*boundary"):
        read(tmp_path / "upload", b"", 1, boundary="x" * 5000)
