"""The messages that the server sends, and the count of every byte."""
