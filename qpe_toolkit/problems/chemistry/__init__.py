"""The bridge to PySCF. It is handed numbers and checked names, and never text that it would run."""
