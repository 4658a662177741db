"""How long is the wait, and how much memory does it take?"""
