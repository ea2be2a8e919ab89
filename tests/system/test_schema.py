"""`drumd schema`, as an editor's TOML checker reads it."""

import subprocess

import pytest
from harness import PROGRAM, ROOT, printed, run


@pytest.fixture
def lint(tmp_path):
    """Checks a file's text with Tombi, set up as the manual says."""
    (tmp_path / "drumd.schema.json").write_text(run(PROGRAM, "schema"))
    first_line = printed("docs/configuration.md", "text")[0]

    def check(text):
        (tmp_path / "drumd.toml").write_text(f"{first_line}\n{text}")
        words = ["tombi", "lint", "--offline", "--no-cache", "drumd.toml"]
        return subprocess.run(words, cwd=tmp_path, capture_output=True, text=True)

    return check


def test_shipped_files_fit(lint):
    files = [*(ROOT / "config").glob("*.toml"), ROOT / "deploy/drumd.toml"]
    assert len(files) > 10
    for file in files:
        done = lint(file.read_text())
        assert done.returncode == 0, f"{file.name}: {done.stderr}"


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ('steps = [{ tme = "1s" }]', "tme"),
        ('outputs = [{ name = "a", of_when = "b" }]', "of_when"),
        ("[modbus]\nlissen = 1", "lissen"),
        ('kind = "drumm"', "drumm"),
    ],
)
def test_misspelling_is_refused(lint, keys, named):
    done = lint(f'[[drum]]\nname = "d"\n{keys}\n')
    assert done.returncode == 1
    assert named in done.stderr


def test_letter_case_is_free(lint):
    assert lint('[[drum]]\nname = "d"\nkind = "EDRUM"\n').returncode == 0
