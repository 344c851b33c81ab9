"""Cross-validation: cut test holes, fill them, score the fills, and blend by the scores."""
