"""`ballastctl trace` on tables, joined files, and an output that is its input."""

import bz2
import gzip
import lzma
import subprocess

import pytest

from ..lab.base import built
from .test_trace import pages, result, trace


def refusal(data, *args):
    done = trace("-", "--frames", 2, *args, data=data)
    assert (done.returncode, done.stdout) == (1, b"")
    return done.stderr.decode()


def test_joined_gzip_files_are_all_read():
    small, empty = gzip.compress(b"1\n2:w\n"), gzip.compress(b"")
    assert pages(small + empty + small + bytes(9000) + small + bytes(3)) == ["1", "2:w"] * 3
    large = gzip.compress("".join(f"{n}\n" for n in range(50000)).encode())
    assert result("-", "--frames", 2, data=large * 3)["references"] == 150000
    for rest in small[:1], small[:-1], b"3\n4\n":
        assert "gzip data is truncated or corrupt" in refusal(small + rest)


def compress_zstd(data):
    """Returns one frame of RFC 8878 with a 128K window and a single raw block."""
    return b"\x28\xb5\x2f\xfd\x00\x38" + (len(data) << 3 | 1).to_bytes(3, "little") + data


COMPRESSORS = {"gzip": gzip.compress, "zstd": compress_zstd, "xz": lzma.compress,
               "bzip2": bz2.compress}
NUMBERS = "".join(f"{index * 7919 % 10007}\n" for index in range(20000)).encode()


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_compressed_trace_is_read_from_a_file_and_from_a_pipe(compression, tmp_path):
    compress = COMPRESSORS[compression]
    expected = result("-", "--frames", 6000, data=NUMBERS * 2)
    path = tmp_path / "trace"
    path.write_bytes(compress(NUMBERS) * 2)
    assert result(path, "--frames", 6000) == expected
    assert result("-", "--frames", 6000, data=path.read_bytes()) == expected
    assert pages(compress("t,page\n0,é\n".encode("utf-16")), "--column", "page") == ["é"]
    assert pages(compress(b"")) == []


@pytest.mark.parametrize("compression", COMPRESSORS)
def test_truncated_or_extended_compressed_trace_is_an_error(compression):
    data = COMPRESSORS[compression](NUMBERS)
    for damaged in data[:20], data[:len(data) // 2], data[:-1], data + data[:2], data + b"3\n4\n":
        assert "truncated or corrupt" in refusal(damaged)


@pytest.mark.parametrize("compression", ["gzip", "xz", "bzip2"])
def test_flipped_bit_in_a_compressed_trace_is_reported_as_corruption(compression):
    data = COMPRESSORS[compression](NUMBERS)
    for offset in range(100, len(data) - 100, len(data) // 12):
        damaged = bytearray(data)
        damaged[offset] ^= 4
        assert "truncated or corrupt" in refusal(bytes(damaged))


@pytest.mark.parametrize("options", [(), ("--column", "page")])
def test_binary_input_is_named_with_the_supported_compressions(options):
    message = refusal(b"\x04\x22\x4d\x18\x64\xa7 \x03\0\0\0", *options)
    assert "not text" in message and "gzip, zstd, xz or bzip2" in message


@pytest.mark.parametrize("data, line, cause", [
    ("page,op\n1,R\n2,W\n", 1, "table"), ("time;page\n10;1\n20;2\n", 1, "table"),
    ("# log\n10 1 4\n20 2 4\n", 2, "table"), ("0.5\t1\r\n0.7\t2\r\n", 1, "table"),
    ("1\n2,W\n3\n4\n", 2, "table"), ("My own short trace\n\nt,p\n1,5\n2,6\n", 3, "table"),
    ("1,5,,\n2,6,slow,7\n3,7,,8\n", 1, "table"), ("a,b\n" * 50000, 1, "table"),
    ("frame\n1\n2\n", 1, "title"), ("page\nheap\nstack\n", 1, "title"),
    ('7\n"1,234"\n8\n', 2, "grouped"), ("1\n" * 200 + "NaN\n2\n", 201, "among numbers"),
], ids=lambda value: value if isinstance(value, int) else "")
def test_a_table_is_not_read_as_a_list(data, line, cause):
    message = refusal(data)
    assert f"standard input:{line}: " in message and cause in message and "--column all" in message


def test_lists_need_no_option_unless_they_look_like_tables():
    assert pages("1 2 3\n4 5\n6 7 8 9\n") == list("123456789")
    assert pages("1,\n2,\n3 # one more\n") == list("123")
    assert pages("1 2\n3 4\n", "--column", "all") == list("1234")


TABLE = 'time,note,page,op\n0.5,"a, b",1,R\n0.6,,0x2,write\n\n# later\n0.7,c,"3",\n'


@pytest.mark.parametrize("columns", [("page", "op"), ("3", "4"), ("PAGE", "4")])
@pytest.mark.parametrize("data", [
    TABLE, TABLE.rstrip(), TABLE.replace("\n", "\r\n"), TABLE.replace("\n", "\r"),
    TABLE.replace(",", ";").replace("0.", "0,"), TABLE.replace(",", "\t"),
    TABLE.replace(",", " | "),
    "Trace of 2030\r\n,,,\r\n" + TABLE, "# " + TABLE, TABLE.encode("utf-8-sig"),
    TABLE.encode("utf-16"), " time note  page op\n 0.5 a  1 r\n 0.6 b\t2 W\n 0.7 c 3 R\n",
], ids=lambda _: "")
def test_columns_are_picked(data, columns):
    assert pages(data, "--column", columns[0], "--op-column", columns[1]) == ["1", "2:w", "3"]


def test_whole_numbers_may_have_a_point_but_thousands_may_not():
    assert pages("7.0\n8.0:w\n") == ["7", "8:w"]
    assert "whole number" in refusal("7\n35.000\n")


def test_only_titles_are_skipped():
    assert pages("9,1\n8,2\n", "--column", 2) == ["1", "2"]
    assert pages("9,heap\n8,stack\n", "--column", 2) == ["heap", "stack"]
    assert pages("t,page\n9,heap\n", "--column", 2) == ["heap"]
    assert "is a number, unlike" in refusal("9,NaN\n8,2\n", "--column", 2)
    joined = ("\ufefft,p\r\n" + "123,4\r\n" * 30000) * 2
    assert result("-", "--frames", 2, "--column", "p", data=joined)["references"] == 60000


@pytest.mark.parametrize("row, cause", [
    ("R", "column 2 is empty"), ("R,Total", "not a number"), ("erase,2", "neither a read"),
    ('R,"1,234"', "whole number"), ("R,2.5", "whole number"), ('R,2,"a', "quote"),
    ("R,#N/A", "#N/A"), ("#REF!,2", "#REF!"), ("R,2," + "x" * 70000, "too long"),
], ids=lambda value: value[:12])
def test_a_bad_row_is_named(row, cause):
    message = refusal(f"op,page\r\nR,1\r\n{row}\r\n", "--column", "page", "--op-column", "op")
    assert "standard input:3: " in message and cause in message


@pytest.mark.parametrize("data, column, line, counts", [
    ("ms,page,op\n7,40,R\n7,25,41,W\n", "page", 3, "4 cells, but the header has 3"),
    ("ms,page,op\n7,25,41,W\n", 2, 2, "4 cells, but the header has 3"),
    ("ms,page,op\n7,40,R\n7,25,41,\n", "page", 3, "4 cells, but the header has 3"),
    ("# page,op\n1,024,R\n", "page", 2, "3 cells, but the header has 2"),
    ("task page\ncc 40\nld 2 41\n", "page", 3, "3 cells, but the header has 2"),
    ("7,25,40,R\n8,41,W\n", 2, 2, "3 cells, but the first row has 4"),
], ids=lambda _: "")
def test_row_with_shifted_columns_is_an_error(data, column, line, counts):
    message = refusal(data, "--column", column)
    assert f"standard input:{line}: " in message and counts in message


@pytest.mark.parametrize("data, column", [
    ("ms,page\n7,40,\n8,41,\n", "page"), ("ms,page,note\n7,40,slow\n8,41\n", "page"),
    ("page\n40 # first\n41\n", "page"), ("Morning run\n7,40\n8,41\n", 2),
    ("7 40 open a file\n8 41\n", 2), ("40,slow\n41\n", 1),
], ids=lambda _: "")
def test_uneven_rows_are_read_if_no_column_is_shifted(data, column):
    assert pages(data, "--column", column) == ["40", "41"]


@pytest.mark.parametrize("data, column", [
    ("job,page\n#a,40\n# idle,9\n#b,41\n", "page"), ("#7,40\n#8,41\n", 2),
    ("#job,page\n#7,40\n#8,41\n", 2), ("flag,page\n*,40\n*,41\n", "page"),
    ('job,page\n"#7",40\n8,41\n', "page"), ("job page\n#7 40\n#8 41\n", "page"),
    ("job,page\n7,40\n#later,on\n#todo\n8,41\n", "page"),
], ids=lambda _: "")
def test_first_cell_may_start_with_a_comment_marker(data, column):
    assert pages(data, "--column", column) == ["40", "41"]


def test_row_that_may_be_commented_out_is_an_error():
    for rows in "7,40\n#8,41\n", "#7,40\n8,41\n":
        message = refusal("job,page\n" + rows, "--column", "page")
        assert "standard input:3: " in message and "comments or data" in message


def test_page_size_applies_to_columns_and_lists():
    table = "op,address\nl,0x5ff8\ns,0x6000\nl,24584\n"
    options = ["--column", "address", "--op-column", "op", "--page-size"]
    assert pages(table, *options, "4K") == ["0x5", "0x6:w", "0x6"]
    assert pages(f"0x5ff8 {2**64 - 1}:w", "--page-size", "8K") == ["0x2", "0x7ffffffffffff:w"]
    assert "--page-size" in refusal("op,address\nl,ffe0\n", *options, "4K")


def test_column_may_hold_arbitrary_keys():
    keys = ["shop:cart:9", "shop:cart:w", "8:1024", "3fa9c2", "/a b?c=1#d", "#tag"]
    table = "ms,object\n" + "".join(f"7,{key}\n" for key in [*keys, "heap:W"])
    for column in "object", 2:
        assert pages(table, "--column", column) == [*keys, "heap:w"]
    for heading in "", "Morning run\n":
        assert pages(heading + "ms,object\nn/a,x\n7,y\n8,z\n9,z\n", "--column", 2) == list("xyzz")
    assert "neither a number nor a name" in refusal("7,a\x1b[2J\n", "--column", 2)
    for number in "1.2E+11", "-5", "1e3":
        assert "whole number" in refusal(f"7,{number}\n", "--column", 2)


def test_a_wrong_column_is_named():
    assert 'title "pgae"' in refusal(TABLE, "--column", "pgae")
    assert 'title "rw"' in refusal(TABLE, "--column", "page", "--op-column", "rw")
    assert "column 9 is missing" in refusal(TABLE, "--column", "page", "--op-column", 9)
    assert trace("-", "--frames", 2, "--op-column", 2).returncode == 2


@pytest.mark.parametrize("value", ["#DIV/0!", "#N/A", "#NAME?", "#WERT!", "#¡VALOR!"])
def test_a_spreadsheets_error_is_no_comment(value):
    for row in value, f'"{value}"', f"2 {value} 3":
        assert f'input:2: "{value}" is a spreadsheet' in refusal(f"1\n{row}\n3\n")
    assert pages(f"1\n# {value}\n#TODO\n####\n2 #why?\n") == ["1", "2"]


def test_the_picture_does_not_replace_the_trace(tmp_path):
    path, link = tmp_path / "trace", tmp_path / "link"
    path.write_text("1 2 3")
    link.symlink_to(path)
    for source, picture in (path, path), (path, link), ("-", path):
        with open(path) as file:
            done = subprocess.run([built("ballastctl"), "trace", source, "--frames=2", "--svg",
                                   picture], stdin=file, capture_output=True, text=True)
        assert done.returncode == 2 and "overwritten" in done.stderr
        assert path.read_text() == "1 2 3"
