"""The numerics that a generated program calls, or embeds. They know no design."""
