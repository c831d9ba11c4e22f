"""Rewrite the generated tables of settings.md."""

from pathlib import Path

from eegfmri_app.pipeline.config_text import markdown_tables

MARK = "<!-- `make docs` writes everything below. -->\n"

if __name__ == "__main__":
    page = Path(__file__).with_name("settings.md")
    page.write_text(f"{page.read_text('utf-8').split(MARK)[0]}{MARK}\n{markdown_tables()}", "utf-8")
