"""The jobs. This is the only place that joins I/O to rules."""
