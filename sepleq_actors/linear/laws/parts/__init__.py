"""What several laws share: arithmetic, gain rules and linear models."""
