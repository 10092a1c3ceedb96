"""What every layer uses: errors, argument checks, array helpers, compilation and parallel loops."""
