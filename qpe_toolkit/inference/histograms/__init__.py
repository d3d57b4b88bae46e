"""Peaks from a histogram of measured phases.

``_readout`` finds the peaks and their intervals, and is the place to start. It puts its questions
to the fits of ``_local_fit``, whose likelihood ``_mixture`` maximises. ``_satellites`` measures the
noise beforehand, ``_weights`` refines the weights afterwards, and ``_sizing`` plans the shots.
"""
