"""The numerics of a generated module. These files are embedded in it, and know no design."""
