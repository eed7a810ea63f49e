"""Pictures of waveforms, picks and events."""
