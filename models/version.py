"""The version of flowcert, and of its file formats."""

VERSION = "0.1.0"
FORMAT = 1
