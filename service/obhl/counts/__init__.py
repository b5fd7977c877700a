"""Records turned into pooled statistics, with readout error undone."""
