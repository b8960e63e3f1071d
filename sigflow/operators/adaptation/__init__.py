"""What an iteration may change at a check: its anchor, and its steps. Every solver shares it."""
