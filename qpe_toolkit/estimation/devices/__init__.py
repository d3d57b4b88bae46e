"""Plans on a device: what to expect of one, how to find the best, and how one is run."""
