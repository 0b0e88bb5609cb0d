"""Make the package fit for PyPI and the napari hub, which resolve no relative link.

    python scripts/hub_readme.py REPOSITORY_ADDRESS REF

It rewrites README.md and pyproject.toml in the working folder, so run it only on a checkout that is
about to be built. The release workflow gives it the repository's own address, and the tag.
"""

import json
import re
import sys
from pathlib import Path
from urllib.parse import quote

_CODE_OR_LINK = re.compile(r"(?s:```.*?```)|(!?)\[([^\]]*)\]\(([^)\s]+)\)|`[^`\n]*`")


def with_absolute_links(text: str, repository: str, ref: str) -> str:
    def absolute(match: re.Match[str]) -> str:
        picture, label, target = match.groups()
        if target is None or re.match(r"[a-zA-Z][\w+.-]*:|//", target):
            return match[0]
        path = f"README.md{target}" if target.startswith("#") else target.removeprefix("./")
        return (
            f"{picture}[{label}]({repository}/{'raw' if picture else 'blob'}/{quote(ref)}/{path})"
        )

    return _CODE_OR_LINK.sub(absolute, text)


def project_urls(repository: str, ref: str) -> str:
    """A table for pyproject.toml, under the labels that the hub shows."""
    urls = {
        "Source Code": repository,
        "Documentation": f"{repository}/blob/{quote(ref)}/README.md#manual",
        "Bug Tracker": f"{repository}/issues",
    }
    lines = (f"{json.dumps(label)} = {json.dumps(url)}\n" for label, url in urls.items())
    return "\n[project.urls]\n" + "".join(lines)


def main(repository: str, ref: str) -> None:
    repository, readme = repository.rstrip("/"), Path("README.md")
    readme.write_text(with_absolute_links(readme.read_text("utf-8"), repository, ref), "utf-8")
    with Path("pyproject.toml").open("a", encoding="utf-8") as project:
        project.write(project_urls(repository, ref))


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    main(*sys.argv[1:])
