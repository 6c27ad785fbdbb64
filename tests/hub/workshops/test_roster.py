import io
import zipfile
from pathlib import Path

import pytest

from simlab.errors import DataError
from simlab.hub.workshops.roster import Person, as_text, read_roster

PEOPLE = [Person("José Müller", "jm@example.org"), Person("Seán O'Neil", "so@example.org")]
CLEAN = "name,email\nJosé Müller,jm@example.org\nSeán O'Neil,so@example.org\n"


WORKBOOKS = Path(__file__).with_name("workbooks")


def roster_of(content, encoding=None):
    return read_roster(content if isinstance(content, bytes) else content.encode(), "people.csv", encoding)


@pytest.fixture
def read():
    return lambda content, encoding=None: roster_of(content, encoding).people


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
    ("name", "encoding"),
    [
        ("Юрий Шкловский", "cp1251"),
        ("李雷", "gbk"),
        *(
            (name, "cp1250")
            for name in ("Michał Wąsik", "Dvořák", "Jiří", "Černý", "Němec", "Kučera", "Petrović")
        ),
        *((name, "cp1254") for name in ("Y\u0131lmaz", "Şahin", "Erdoğan", "Ayşe Çelik")),
    ],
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


@pytest.mark.parametrize(
    "name",
    ["Hélène Lefèvre", "Søren Kjær", "Þórður Björnsson", "Nuñez", "Niccolò", "João Gonçalves", "Loïc Noël"],
)
def test_western_names_are_still_read(read, name):
    assert read(f"name\n{name}\n".encode("cp1252")) == [Person(name)]


def test_letters_that_fit_two_code_pages_are_pointed_out():
    [note] = roster_of("name\nKamiński\n".encode("cp1250")).notes
    assert "If Kamiñski should be Kamiński" in note and "cp1250" in note
    assert roster_of("name\nMüller\n".encode("cp1252")).notes == []


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Name\nSum\nCount\nWei Li\nSum\n", ["Sum", "Count", "Wei Li", "Sum"]),
        ("Last name,First name\nCount,Ada\nSum,Wei\n", ["Ada Count", "Wei Sum"]),
        ("Name,Number\nSum,7\nWei Li,8\nSum,15\n", ["Sum", "Wei Li"]),
        ("Nr,Name\n#1,Wei Li\n# 2,Ada\n# ask Jan,later\n", ["Wei Li", "Ada"]),
        ("Name\n#1 Wei Li\n#2. Ada\n# 3 more to come\n", ["Wei Li", "Ada"]),
        ("Timestamp,Username,What is your name?\n2031/01/02,w@example.org,Wei Li\n", ["Wei Li"]),
        ("What's your first name?,Please enter your surname\nWei,Li\n", ["Wei Li"]),
        (
            "Name,Email\nGroup A,\nWei Li,\n,\nWaiting list,\nAda,a@example.org\nGroup B\nJan\n",
            ["Wei Li", "Jan"],
        ),
    ],
)
def test_people_are_told_from_totals_comments_and_headings(read, text, names):
    assert [person.full_name for person in read(text)] == names


def test_every_row_that_is_left_out_is_named():
    assert roster_of("Name\nWei Li\nTotal: 1\nWaiting list\nAda\n").notes == [
        'line 3, "Total: 1", is left out: it is a total',
        'line 4, "Waiting list", is left out: it is a heading',
        'line 5, "Ada", is left out: it is under "Waiting list"',
    ]
    twice = roster_of("Name,Email\nWei Li,w@example.org\nAda,\nWEI LI,W@example.org\n")
    assert twice.notes == ['line 4, "WEI LI", is left out: it repeats line 2']


@pytest.mark.parametrize("writer", ["openpyxl", "xlsxwriter", "xlsxwriter-inline"])
def test_workbooks(backend, writer):
    """Each was written by the library that it is named after: with formulas, rich text, gaps and other sheets."""
    roster = read_roster(*as_text(backend, (WORKBOOKS / f"{writer}.xlsx").read_bytes(), "people.xlsx"))
    assert roster.people == [
        Person("Antonín Dvořák", "one@example.org"),
        Person("Şule Y\u0131lmaz", "two@example.org"),
        Person("Participant Three"),
    ]


@pytest.mark.parametrize(("size", "cause"), [(10, "not an .xlsx workbook"), (2**26, "unpacks to over 32 MB")])
def test_other_zip_files_are_refused(backend, size, cause):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("content.xml", bytes(size))
    with pytest.raises(DataError, match=cause):
        as_text(backend, packed.getvalue(), "people.ods")
