"""What all searches over many pairs share: their tiles, and the cut by `top` and `fdr`."""
