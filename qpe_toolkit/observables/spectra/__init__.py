"""Response functions: the lines of one probe, and their maps over the momenta."""
