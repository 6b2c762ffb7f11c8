"""The reporters that log states and hops, and that accumulate spectra and excitons."""
