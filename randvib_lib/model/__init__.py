"""What is analysed: systems, loads, spectra and hysteresis laws."""
