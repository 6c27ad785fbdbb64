import pytest

from simlab.runtime.sizes import parse_size


@pytest.mark.parametrize(
    ("text", "decimal", "binary"),
    [
        ("4096", 4096, 4096),
        ("0", 0, 0),
        ("4G", 4 * 10**9, 4 * 2**30),
        (" 1.5\tmb ", 1_500_000, 1_572_864),
        ("2 TiB", 2**41, 2**41),
        *((text, None, None) for text in ("", "lots", "-1G", "1,5 GB", "4 PB", "9" * 400)),
    ],
)
def test_sizes_as_people_write_them(text, decimal, binary):
    assert (parse_size(text), parse_size(text, binary=True)) == (decimal, binary)
