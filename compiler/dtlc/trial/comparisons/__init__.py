"""Which patients each hypothesis is tested on, at each analysis."""
