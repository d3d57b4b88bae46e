"""Initial states, and the circuits that prepare them."""
