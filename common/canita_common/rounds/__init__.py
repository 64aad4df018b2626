"""What both ends do in a round. They run this code on the same bytes, so they cannot drift."""
