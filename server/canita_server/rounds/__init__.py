"""The protocol from the first message to the last. It has no socket, file or clock."""
