"""Who is in a run, who may join it, and how long anyone is waited for."""
