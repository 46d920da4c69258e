"""Rho, tau and the latent correlation of a joint table, and their bounds."""
