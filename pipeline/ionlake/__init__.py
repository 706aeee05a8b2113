"""Precursor and protein quantities with error bars, and differential abundance."""
