"""The paper's two designs as printed: constants, fault matrices, LMIs and thresholds."""
