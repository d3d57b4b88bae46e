"""Plans that fit a device: what to expect of one, how to find the best, and what to advise."""
