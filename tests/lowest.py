"""Prints pip constraints that pin each requirement to the lowest version in pyproject.toml."""

import re
import tomllib
from pathlib import Path


def lowest_versions(project):
    extras = [each for group in project["optional-dependencies"].values() for each in group]
    for requirement in project["dependencies"] + extras:
        if found := re.match(r"([\w.-]+)[^;]*?>=\s*([\w.]+)", requirement):
            yield "{}=={}".format(*found.groups())
        elif requirement in project["dependencies"]:
            raise SystemExit(f"pyproject.toml declares no lowest version of {requirement}")


if __name__ == "__main__":
    text = (Path(__file__).resolve().parent.parent / "pyproject.toml").read_text("utf-8")
    print(*lowest_versions(tomllib.loads(text)["project"]), sep="\n")
