"""Rewrite what is generated: the tables of settings.md, and the Boutiques descriptor."""

import json
from pathlib import Path

from eegfmri_app.cli.boutiques import descriptor
from eegfmri_app.pipeline.config_text import markdown_tables

MARK = "<!-- `make docs` writes everything below. -->\n"

if __name__ == "__main__":
    page = Path(__file__).with_name("settings.md")
    page.write_text(f"{page.read_text('utf-8').split(MARK)[0]}{MARK}\n{markdown_tables()}", "utf-8")
    target = page.parents[1] / "containers" / "boutiques.json"
    target.write_text(json.dumps(descriptor(), indent=2) + "\n", "utf-8")
