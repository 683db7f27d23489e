"""Run docs/tutorial.py, and write it with its output and plots as docs/tutorial.md."""

import contextlib
import io
import tempfile
from pathlib import Path

import jupytext
from matplotlib import pyplot
from pictures import IMAGES, save_picture

DOCS = Path(__file__).resolve().parents[1]
HEADER = "<!-- Written by `make figures` from tutorial.py; edit that. -->"


def cells():
    """The tutorial's cells, as Jupyter reads them."""
    return jupytext.read(DOCS / "tutorial.py").cells


def page(outputs=lambda cell: []):
    """The Markdown. ``outputs`` runs a code cell, and gives the paragraphs that follow it."""
    parts = [HEADER]
    for cell in cells():
        is_code = cell.cell_type == "code"
        parts += [f"```python\n{cell.source}\n```", *outputs(cell)] if is_code else [cell.source]
    return "\n\n".join(parts) + "\n"


def main():
    names, pictures = {"__name__": "__main__"}, []
    pyplot.switch_backend("agg")
    pyplot.show = lambda: None

    def outputs(cell):
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, "tutorial.py", "exec"), names)
        shown = printed.getvalue().strip("\n") if "hide-output" not in cell.metadata.get("tags", []) else ""
        parts = [f"```text\n{shown}\n```"] if shown else []
        for number in pyplot.get_fignums():
            pictures.append(IMAGES / f"tutorial-{len(pictures) + 1}.png")
            figure = pyplot.figure(number)
            save_picture(figure, pictures[-1], dpi=min(90, 900 / figure.get_figwidth()))
            parts.append(f"![The plot that this cell draws](images/{pictures[-1].name})")
        pyplot.close("all")
        return parts

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        text = page(outputs)
    (DOCS / "tutorial.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
