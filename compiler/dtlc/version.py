"""The version of dtlc, stated once."""

VERSION = "0.2.0"
