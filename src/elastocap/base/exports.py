"""A package's public names, loaded on first use from the one list that type checkers read."""

import ast
from pathlib import Path


def typed_imports(file: str) -> dict[str, str]:
    """The module of each name that the source `file` imports under `if TYPE_CHECKING`."""
    tree = ast.parse(Path(file).read_text(encoding="utf-8"))
    block = next(
        node
        for node in tree.body
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"
    )
    imports = [node for node in block.body if isinstance(node, ast.ImportFrom)]
    return {alias.name: str(node.module) for node in imports for alias in node.names}
