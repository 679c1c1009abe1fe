"""The link: what power is spent, and what rate is carried? It knows nothing about utility."""
