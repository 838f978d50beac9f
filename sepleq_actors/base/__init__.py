"""What every layer uses: errors, limits, units, logging and safe text."""
