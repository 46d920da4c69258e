"""Steps on arrays, segments and series, which know nothing of statistics."""
