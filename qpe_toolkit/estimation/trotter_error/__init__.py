"""How a plan knows its Trotter error: by a proven bound, by an estimate, or by measuring it."""
