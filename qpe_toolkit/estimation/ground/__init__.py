"""Whether a level is the lowest: what a run shows by itself, and the exhaustive proof."""
