"""Where waveforms come from, and how they are made ready for correlation."""
