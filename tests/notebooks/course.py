"""The tutorials as a student runs them, with each folded solution typed in."""

import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
TUTORIALS = sorted(FOLDER.glob("0[1-9]-*.ipynb"))
SOLUTION = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINE_TO_CHANGE = 'RUN = "Demo-TNG"'


def read(path):
    return nbformat.read(path, as_version=4)


def solutions(cell):
    folded = cell.cell_type == "markdown" and cell.source.startswith("<details>")
    return SOLUTION.findall(cell.source) if folded else []


def with_solutions(path, run="Demo-TNG"):
    """Every exercise first runs as it stands. Then each runs again, with its solution in place of the dots."""
    notebook = read(path)
    solved, end = [], 0
    for place, cell in enumerate(notebook.cells):
        cell.source = cell.source.replace(LINE_TO_CHANGE, f'RUN = "{run}"')
        for code in solutions(cell):
            call = notebook.cells[place - 1].source.splitlines()[-1]
            solved.append(nbformat.v4.new_code_cell(code + call))
            end = place + 1
    notebook.cells[end:end] = solved
    return notebook


def execute(notebook, folder):
    """Raises CellExecutionError for a cell that fails."""
    return NotebookClient(notebook, timeout=600, startup_timeout=300).execute(cwd=str(folder))


def outputs(cells):
    return [output for cell in cells for output in cell.get("outputs", [])]


def printed(notebook, stream="stdout"):
    return "".join(output.text for output in outputs(notebook.cells) if output.get("name") == stream)


def feedback(cells):
    """What the checks of exercises said."""
    shown = [output.get("data", {}).get("text/plain", "") for output in outputs(cells)]
    return [text for text in shown if re.search(r"Correct!|Not right yet|No answer yet", text)]


def complaints(notebook):
    """What a student sees in red."""
    return printed(notebook, "stderr").strip()
