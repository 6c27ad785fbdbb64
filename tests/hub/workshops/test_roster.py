import pytest

from simlab.errors import DataError
from simlab.hub.workshops.roster import Person, read_roster

PEOPLE = [Person("José Müller", "jm@example.org"), Person("Seán O'Neil", "so@example.org")]
CLEAN = "name,email\nJosé Müller,jm@example.org\nSeán O'Neil,so@example.org\n"


@pytest.fixture
def read(tmp_path):
    def from_content(content, encoding=None):
        path = tmp_path / "people.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_roster(path, encoding)

    return from_content


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "mac-roman", "utf-16", "utf-16-le", "utf-16-be"]
)
@pytest.mark.parametrize(("separator", "newline"), [(",", "\n"), (";", "\r\n"), ("\t", "\r")])
def test_encodings_and_separators(read, encoding, separator, newline):
    assert read(CLEAN.replace(",", separator).replace("\n", newline).encode(encoding)) == PEOPLE


@pytest.mark.parametrize(
    "text",
    [
        "Summer school, 2031\n\n" + CLEAN,
        "Participants\n" + CLEAN,
        "Participants;\n;\n" + CLEAN.replace(",", ";") + ";\n;\n",
        "sep=;\n" + CLEAN.replace(",", ";"),
        CLEAN.replace("\n", ",,\n\n") + "Total,2\n",
        CLEAN + CLEAN,
        CLEAN.replace("name,email", " Full Name* , E-Mail Address (required)"),
        CLEAN.replace(" ", "\xa0").replace("é", "e\u0301").replace(",", " , "),
        CLEAN.replace("jm@example.org", "José <mailto:jm@example.org>"),
        "Nr;Name;Vorname;E-Mail\n1;Müller;José;jm@example.org\n2;O'Neil;Seán;so@example.org",
        "Prénom,Nom,Courriel\nJosé,Müller,jm@example.org\nSeán,O'Neil,so@example.org",
        "Name,Surname,Mail\nJosé,Müller,jm@example.org\nSeán,O'Neil,so@example.org",
        "Name,Last name,Mail\nJosé Müller,Müller,jm@example.org\nSeán O'Neil,O'Neil,so@example.org",
        '#,Student name,Notes,Email\n7,José Müller,"a,\nb",jm@example.org\n8,Seán O\'Neil,,so@example.org',
        "| name | email |\n|--|--|\n| José Müller | jm@example.org |\n| Seán O'Neil | so@example.org |",
    ],
)
def test_layouts(read, text):
    assert read(text) == PEOPLE


def test_single_columns(read):
    assert read("Name\nRubin, Vera\nWei Li\nWei Li\n") == [
        Person("Rubin, Vera"),
        Person("Wei Li"),
        Person("Wei Li"),
    ]
    assert read("Participants\n\nName\nWei Li\n") == [Person("Wei Li")]
    assert read("a@example.org\nb@example.org") == [
        Person(email="a@example.org"),
        Person(email="b@example.org"),
    ]
    assert read("Name,,\nWei Li,Student,Participant\n") == [Person("Wei Li")]
    assert read("Participant,Role\nWei Li,Student\n") == [Person("Wei Li")]
    assert read("Login\nVRubin") == [Person(username="vrubin")]


@pytest.mark.parametrize(
    ("name", "encoding"), [("Юрий Шкловский", "cp1251"), ("Michał Wąsik", "cp1250"), ("李雷", "gbk")]
)
def test_other_code_pages_are_asked_for_and_not_guessed(read, name, encoding):
    content = f"name\n{name}\n".encode(encoding)
    with pytest.raises(DataError, match="--encoding"):
        read(content)
    assert read(content, encoding) == [Person(name)]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "lists nobody"),
        ("name,email\n", "lists nobody"),
        ("Vera Rubin,Carnegie\n", "no row of headings"),
        ("name,email\nRubin, Vera,v@example.org\n", "line 2 has more cells"),
        ("name,email\nA,v@example.org\nB,V@example.org\n", "lines 2 and 3"),
        ("name,email\nv@example.org,Vera\n", "line 2 has 'Vera' where an email"),
        ('name\n"Vera\nFritz\nJan\n', "quotation mark"),
        ('name\n"Vera\nFritz\n', "quotation mark"),
        ("name,town\n,Bonn\n", "line 2 names nobody"),
        ("name,full name\na,b\n", "the same thing"),
        ("username\nproject-x\n", "line 2: names that begin"),
        (b"PK\x03\x04....", "workbook"),
        pytest.param("name\n" + "Vera\n" * 1001, "at most 1000", id="many"),
        pytest.param("name\n" + "x" * 2**21, "over 2 MB", id="large"),
    ],
)
def test_refusals_name_the_cause(read, content, cause):
    with pytest.raises(DataError, match=cause):
        read(content)
