"""What the trained policies do, written as simple rules. docs/findings.md shows each beside its learner."""
