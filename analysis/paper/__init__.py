"""Howitt, Haskell & Melatos (2016), set beside stored runs: figures, tables and a report."""
