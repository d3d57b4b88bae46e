"""Block encodings whose coefficients lie in look-up tables: the sparse and the double method."""
