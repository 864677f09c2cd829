"""The denoisers of Alali et al. (2025). `denoising.denoise` applies the one that the settings choose."""
