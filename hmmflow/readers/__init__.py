"""The bytes of users' files, turned into data."""
