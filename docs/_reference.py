"""Generates the API reference for the site, from the names that the package exports."""

import inspect
import re
from types import ModuleType
from typing import Any

import griffe
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

import sigflow

_EXAMPLE = re.compile(r"^>>> .*(?:\n.+)*", re.MULTILINE)


class ForUsers(griffe.Extension):
    """Shows each doctest as code, and leaves out the kernels, which check nothing."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring is not None:
            obj.docstring.value = _EXAMPLE.sub("```pycon\n\\g<0>\n```", obj.docstring.value)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """MkDocs calls this with the pages that it has found."""
    exported = {name: getattr(sigflow, name) for name in sigflow.__all__}
    pages = {"sigflow": sigflow} | {
        f"sigflow.{name}": each for name, each in exported.items() if inspect.ismodule(each)
    }
    for title, module in pages.items():
        files.append(File.generated(config, f"reference/{title}.md", content=_page(title, module)))
    return files


def _page(title: str, module: ModuleType) -> str:
    entries = [f"# {title}", inspect.getdoc(module) or ""]
    for name in sorted(getattr(module, "__all__", dir(module))):
        member = getattr(module, name)
        is_code = inspect.isclass(member) or inspect.isfunction(member)
        if is_code and not name.startswith("_") and member.__module__.startswith("sigflow"):
            entries.append(f"::: {member.__module__}.{member.__qualname__}")
    return "\n\n".join(entries)
