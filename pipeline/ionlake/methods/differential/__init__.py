"""Tests of differential abundance. Quantities are in log2, with NaN for what was not measured."""
