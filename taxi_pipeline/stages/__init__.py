"""The stages of a night: each reads stored tables, computes, and stores tables."""
