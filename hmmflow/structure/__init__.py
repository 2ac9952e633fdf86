"""What frames of particles show: pair correlations, scattering, chains and homogeneity."""
