"""Fails if files in `src` import one another in a circle, or if actix is named where it must not be.

A name counts as imported from the file that defines it, whichever re-exports lead there.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

SOURCE = Path(__file__).parent.parent / "src"
WITHOUT_ACTIX = ("gateway", "policy", "upstream", "domain", "service", "store")
FRONT_DOOR = ("gateway", "server")

NOT_CODE = re.compile(r"""r(#+)".*?"\1|'(?:\\.|[^\\'])'|"(?:\\.|[^"\\])*"|//[^\n]*""", re.DOTALL)
UNIT_TESTS = re.compile(r"#\[cfg\(test\)\]\nmod tests \{.*", re.DOTALL)
USE = re.compile(r"^\s*(pub(?:\([^)]*\))? )?use ([^;]+);", re.MULTILINE)
INLINE_PATH = re.compile(r"\b\w+(?:::\w+)+")

Name = tuple[str, ...]


def flattened(tree: str) -> Iterator[tuple[str, Name]]:
    """Gives each path of a `use` tree, after the name that it goes by."""
    tree = re.sub(r"\s+as\s+", "=", tree)
    tree = re.sub(r"\s", "", tree)
    while group := re.search(r"([\w:$]*)\{([^{}]*)\}", tree):
        members = [group[1] + member for member in group[2].split(",") if member]
        tree = tree[: group.start()] + ",".join(members) + tree[group.end() :]

    for member in tree.split(","):
        path, _, alias = member.partition("=")
        parts = tuple(path.removesuffix("::self").removeprefix("$").split("::"))
        yield alias or parts[-1], parts


class Module:
    def __init__(self, file: Path) -> None:
        self.file = file.relative_to(SOURCE)
        self.name: Name = tuple(part for part in self.file.with_suffix("").parts if part not in ("mod", "lib"))
        self.code = NOT_CODE.sub("", UNIT_TESTS.sub("", file.read_text()))

        self.imports: dict[str, Name] = {}
        self.private_imports: list[Name] = []
        for visibility, tree in USE.findall(self.code):
            for alias, path in flattened(tree):
                self.imports[alias] = path
                if not visibility:
                    self.private_imports.append(path)

    def used_paths(self) -> list[Name]:
        body = USE.sub("", self.code)
        words = set(re.findall(r"\w+", body))

        inline = [tuple(path.split("::")) for path in INLINE_PATH.findall(body)]
        exported_and_used = [path for alias, path in self.imports.items() if alias in words]
        return self.private_imports + exported_and_used + inline


def definer(modules: dict[Name, Module], module: Module, path: Name) -> Module | None:
    """Gives nothing for a path into another crate, and for one that names only a module."""
    for position, part in enumerate(path):
        if part == "crate":
            module = modules[()]
        elif part == "super":
            module = modules[module.name[:-1]]
        elif (*module.name, part) in modules:
            module = modules[(*module.name, part)]
        elif module.imports.get(part, (part,))[0] != part:
            return definer(modules, module, module.imports[part] + path[position + 1 :])
        elif part != "self":
            return module if position > 0 else None
    return None


def import_graph(modules: dict[Name, Module]) -> dict[str, set[str]]:
    graph = {}
    for module in modules.values():
        definers = (definer(modules, module, path) for path in module.used_paths())
        graph[str(module.file)] = {str(other.file) for other in definers if other and other is not module}
    return graph


def all_modules() -> dict[Name, Module]:
    files = [file for file in SOURCE.rglob("*.rs") if file.name not in ("main.rs", "tests.rs")]
    return {module.name: module for module in map(Module, files)}


def main() -> None:
    modules = all_modules()

    for name, module in modules.items():
        if name and name[0] in WITHOUT_ACTIX and name[:2] != FRONT_DOOR and "actix" in module.code:
            sys.exit(f"src/{module.file} names actix")

    try:
        graphlib.TopologicalSorter(import_graph(modules)).prepare()
    except graphlib.CycleError as error:
        sys.exit("an import circle: " + " -> ".join(reversed(error.args[1])))


if __name__ == "__main__":
    main()
