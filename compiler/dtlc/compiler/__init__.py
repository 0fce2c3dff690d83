"""The compiler's stages: events and rules, the passes, and the programs that it emits."""
