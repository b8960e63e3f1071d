"""No files import each other in a circle, for types or inside functions either.

The contracts in pyproject.toml compare siblings, so they miss a circle through an `__init__`.
"""

import grimp
import networkx as nx


def test_no_files_import_each_other_in_a_circle():
    graph = grimp.build_graph("sigflow", cache_dir=None)
    imports = nx.DiGraph(
        {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    )
    assert imports.has_edge("sigflow", "sigflow.solving.solver")  # an import for types counts
    assert [files for files in nx.strongly_connected_components(imports) if len(files) > 1] == []
