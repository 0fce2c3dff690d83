"""A trial's rule as a tree of events. `rule.py` builds Φ, Ψ and ν from A, B and C."""
