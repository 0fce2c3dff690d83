"""The version of dtlc, stated once."""

VERSION = "0.4.0"
