"""Lags and coefficients from waveforms."""
