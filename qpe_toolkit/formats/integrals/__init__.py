"""The readers of molecular integrals: FCIDUMP and Broombridge."""
