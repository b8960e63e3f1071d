"""The scattering loop, with its anchor, restarts and impedances."""
