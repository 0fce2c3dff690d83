"""The version of dtlc, stated once."""

VERSION = "0.3.0"
