"""What a problem is like and why it is infeasible: inspection, summaries, conflicts and irreducible sets."""
