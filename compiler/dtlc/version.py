"""The version of dtlc, stated once."""

VERSION = "0.1.0"
