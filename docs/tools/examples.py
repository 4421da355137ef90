"""Run the manual's examples and paste in what they print: python -m docs.tools.examples

A page's `sh` blocks run in order in one scratch folder, and then its `python` blocks. Comments
steer this:

    <!-- not run: REASON -->     skips the next block
    <!-- run: COMMAND -->        counts as an `sh` block, and is not shown
    <!-- output: A | B -->       the next block holds those paragraphs of what the last example
                                 printed that begin with A or B; all of them if none is named
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

ROOT = Path(__file__).resolve().parents[2]
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(
    r"^<!-- run: (?P<command>[^\n]+) -->$"
    r"|^(?:<!-- (?:(?P<skipped>not run: [^\n]+)|output:?(?P<shown>[^\n]*)) -->\n)?"
    r"```(?P<language>\w*)\n(?P<text>.*?)^```$",
    re.MULTILINE | re.DOTALL,
)
END = "~~~~~~~~"
INTERPRETERS = {
    "sh": (["bash", "-e", "-c"], f"echo '{END}'"),
    "python": ([sys.executable, "-c"], f"print('{END}')"),
}


def examples(text: str, language: str) -> dict[int, str]:
    """The code of the examples that are run, by their place in the text."""
    return {
        block.start(): block["command"] or block["text"]
        for block in BLOCK.finditer(text)
        if (block["language"] or "sh" * bool(block["command"])) == language
        and not block["skipped"]
        and block["shown"] is None
    }


def with_fresh_output(text: str) -> str:
    printed: dict[int, str] = {}
    with TemporaryDirectory() as folder:
        results = shutil.ignore_patterns("*.qpv", "*.qpv.*")
        shutil.copytree(ROOT / "inputs", Path(folder, "inputs"), ignore=results)
        for language in INTERPRETERS:
            printed |= _run(examples(text, language), language, folder)

    def refreshed(block: re.Match[str]) -> str:
        if block["shown"] is None:
            return block[0]
        last = printed[max(place for place in printed if place < block.start())]
        opening = text[block.start() : block.start("text")]
        return f"{opening}{_paragraphs(last, block['shown'])}\n```"

    return BLOCK.sub(refreshed, text)


def _run(code: dict[int, str], language: str, folder: str) -> dict[int, str]:
    if not code:
        return {}
    command, separator = INTERPRETERS[language]
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    done = subprocess.run(
        [*command, f"\n{separator}\n".join(code.values())],
        cwd=folder,
        env=os.environ | {"PATH": path, "PYTHONUTF8": "1", "COLUMNS": "80"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    if done.returncode:
        raise RuntimeError(f"An example failed:\n{done.stderr}")
    return dict(zip(code, done.stdout.split(f"{END}\n"), strict=True))


def _paragraphs(printed: str, beginnings: str) -> str:
    paragraphs = printed.strip("\n").split("\n\n")
    wanted = tuple(beginning.strip() for beginning in beginnings.split("|"))
    for beginning in wanted:
        if not any(paragraph.lstrip().startswith(beginning) for paragraph in paragraphs):
            raise RuntimeError(f"No paragraph begins with {beginning!r} in:\n{printed}")
    return "\n\n".join(each for each in paragraphs if each.lstrip().startswith(wanted))


if __name__ == "__main__":
    for page in map(Path, sys.argv[1:] or PAGES):
        text = page.read_text(encoding="utf-8")
        if "<!-- output" in text:
            page.write_text(with_fresh_output(text), encoding="utf-8")
