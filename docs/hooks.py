"""These MkDocs hooks add two things that the plain Markdown pages cannot hold.

The first is the API reference, which has an entry for each public name. The second is a page for
each file of the repository to which the manual links, such as an example.
"""

import ast
import re
from pathlib import Path

from mkdocs.structure.files import File, Files, InclusionLevel

ROOT = Path(__file__).parents[1]
REFERENCE_MARKER = "<!-- The site lists the public names here. -->"
# This matches a link that leaves docs/, and captures its path in the repository.
OUTSIDE_LINK = re.compile(r"\]\(\.\./([^)#]+)")
LANGUAGES = {".py": "python", ".toml": "toml", ".slurm": "bash"}
# These are the public methods and properties. All other members of a class are internal.
MEMBERS = {
    "Model": ["parameters", "displacement", "displacement_at", "positions", "reactions", "reports"],
    "Result": [
        *("load", "states", "critical_points", "at", "field", "outline", "sample"),
        *("sample_surface", "to_pyvista", "figure", "plot"),
    ],
}


def public_names() -> list[str]:
    """Return the names that the package exports, in alphabetical order."""
    stub = ast.parse((ROOT / "src/elastocap/__init__.pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom) and node.module]
    return sorted((alias.name for node in imports for alias in node.names), key=str.lower)


def api_reference() -> str:
    """Return the mkdocstrings directives that document the public names."""
    entries = [
        f"::: elastocap.{name}\n    options:\n      members: {MEMBERS.get(name, 'false')}"
        for name in public_names()
    ]
    return "\n\n".join([*entries, "::: elastocap.reference"])


def page_name(path: str) -> str:
    """Return the name of the page that shows the repository's file or folder `path`."""
    return f"files/{path.strip('/').removesuffix('.md')}.md"


def page_text(path: str) -> str:
    """Return the Markdown that shows the repository's file or folder `path`."""
    source = ROOT / path
    if source.is_dir():
        names = sorted(file.name for file in source.iterdir() if file.is_file())
        return f"# `{path}`\n\n" + "".join(f"- `{name}`\n" for name in names)
    text = source.read_text(encoding="utf-8")
    if source.suffix == ".md":
        return text.replace("](docs/", "](../")
    return f"# `{path}`\n\n````{LANGUAGES.get(source.suffix, 'text')}\n{text}````\n"


def on_files(files: Files, config: object) -> Files:
    """Add a page for each file outside docs/ to which the manual links."""
    pages = files.documentation_pages()
    for path in sorted({p for page in pages for p in OUTSIDE_LINK.findall(page.content_string)}):
        page = File.generated(
            config, page_name(path), content=page_text(path), inclusion=InclusionLevel.NOT_IN_NAV
        )
        files.append(page)
    return files


def on_page_markdown(markdown: str, page: object, **_: object) -> str:
    """Point a page's links at the added pages, and fill in the API reference."""
    if page.file.generated_by:
        return markdown
    markdown = OUTSIDE_LINK.sub(lambda link: f"]({page_name(link[1])}", markdown)
    return markdown.replace(REFERENCE_MARKER, api_reference())
