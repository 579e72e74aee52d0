"""Linear systems under Gaussian processes and impulses: spectra, shot noise and episodes."""
