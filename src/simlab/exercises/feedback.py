"""Shows the result of a check: as a coloured box in a notebook, and as plain text elsewhere."""

import enum
import html
import re
import sys


class Outcome(enum.Enum):
    """Its words, and a colour that shows on a light and on a dark page. The worst comes first."""

    WRONG = "\N{BALLOT X} Not right yet.", "#e08600"
    OPEN = "\N{WHITE CIRCLE} No answer yet.", "#8a8a8a"
    RIGHT = "\N{CHECK MARK} Correct!", "#2e9e4f"


def show(results: list[tuple[Outcome, str]], hint: str = "") -> None:
    """`results` has an outcome and a remark for each answer. The hint is shown only if an answer is wrong."""
    outcomes = {outcome for outcome, _ in results}
    worst = next(outcome for outcome in Outcome if outcome in outcomes)
    if outcomes == {Outcome.RIGHT}:
        results = results[:1]
    lines = [
        (f"Answer {number}: " * (len(results) > 1) + outcome.value[0], remark)
        for number, (outcome, remark) in enumerate(results, 1)
    ]
    if worst is Outcome.WRONG and hint:
        lines.append(("Hint:", hint))
    text = "\n".join(f"{title} {remark}".strip() for title, remark in lines)
    ipython = sys.modules.get("IPython")
    if not (ipython and ipython.get_ipython()):
        print(text)
        return
    colour = worst.value[1]
    style = f"border-left: 4px solid {colour}; background: {colour}22; padding: 0.5em 0.8em; line-height: 1.6"
    body = "<br>".join(f"<b>{title}</b> {_as_html(remark)}" for title, remark in lines)
    ipython.display.display({"text/plain": text, "text/html": f'<div style="{style}">{body}</div>'}, raw=True)


def _as_html(text: str) -> str:
    return re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(text))
