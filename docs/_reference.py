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

# The classes whose methods users call or override. Those of the others serve the package.
_WITH_METHODS = {
    *("Diagnosis", "Graph", "Network", "PredictiveControl", "SemidefiniteCone", "Series"),
    *("Result", "Solver", "Status", "Stream", "Trace"),
    *("Block", "CachedProduct", "Cone", "CoordinateMethod", "CoordinateOperator"),
    *("Nonlinearity", "Separable"),
}
# For a page, the classes that users meet there but never import.
_UNEXPORTED = {
    "sigflow": (
        "graph.analysis.Analysis",
        "solving.certification.Certificate",
        "io.data.samples.Data",
        "solving.diagnosis.Diagnosis",
        "export.source.Exported",
        "problems.result.Progress",
        "graph.fixed.quantization.Quantization",
        "problems.base.Residuals",
        "graph.simulator.trace.Series",
        "graph.simulator.trace.Trace",
        "problems.result.Vertex",
    ),
    "sigflow.methods": ("runtime.options.Schedule", "operators.tuned.tuning.Tuning"),
    "sigflow.models": ("problems.models.control.PredictiveControl",),
}

# These need extras, so they are read but not imported.
_INTERFACES = """# sigflow.interfaces

::: sigflow.interfaces.cvxpy

::: sigflow.interfaces.sklearn
"""


class ExamplesAsCode(griffe.Extension):
    """Shows each doctest as code, which Markdown would take for a quotation."""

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
    files.append(File.generated(config, "reference/sigflow.interfaces.md", content=_INTERFACES))
    return files


def _page(title: str, module: ModuleType) -> str:
    entries = [f"# {title}", inspect.getdoc(module) or ""]
    for name in sorted(getattr(module, "__all__", dir(module))):
        member = getattr(module, name)
        is_code = inspect.isclass(member) or inspect.isfunction(member)
        if is_code and not name.startswith("_") and member.__module__.startswith("sigflow"):
            entries.append(_entry(f"{member.__module__}.{member.__qualname__}"))
    if paths := _UNEXPORTED.get(title):
        entries += ["---", "The names above return these classes, or take their options from them."]
        entries += [_entry(f"sigflow.{path}") for path in paths]
    return "\n\n".join(entries)


def _entry(path: str) -> str:
    options = "" if path.rpartition(".")[2] in _WITH_METHODS else "\n    options: {members: false}"
    return f"::: {path}{options}"
