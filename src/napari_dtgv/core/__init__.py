"""What every layer needs: checks, limits, arrays read in pieces, and their geometry."""
