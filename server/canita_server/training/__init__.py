"""The numbers of a run: a method's state, and what each round's answers do to it."""
