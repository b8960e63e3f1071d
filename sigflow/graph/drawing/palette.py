"""The colours of a diagram. They are pale, so that it also prints well in grey."""

INK, FAINT, ALARM = "#1a1a1a", "#606060", "#cc2200"

FILLS = {
    "scattering": "#d6e8f5",
    "orthogonal": "#d6e8f5",
    "affine": "#d6e8f5",
    "consensus": "#d6e8f5",
    "nonlinearity": "#fde5cc",
    "agents": "#fde5cc",
    "delay": "#d7efe4",
    "link": "#d7efe4",
    "noise": "#fbf4c9",
    "homotopy": "#f3dfeb",
    "probe": "#f0f0f0",
    "graph": "#f8f8f8",
}
