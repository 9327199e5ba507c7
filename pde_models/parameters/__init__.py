"""The space X: unknown coefficients, their transforms, inner products and penalties."""
