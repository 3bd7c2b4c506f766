"""The kernel under all methods. docs/architecture.md shows how its parts fit together."""
