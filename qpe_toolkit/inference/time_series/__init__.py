"""Peaks from samples of the signal ⟨U^k⟩, which Hadamard tests measure.

``_readout`` finds the peaks and their intervals, and is the place to start. It first fits the whole
signal with the few levels of ``_exponentials``. Then it asks ``_local_fit`` which other spectra
near each peak would fit as well.
"""
