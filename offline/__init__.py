"""The offline stage: observer gains, thresholds and the study of the paper."""
