"""Long statistical studies, whose tables stand in the manual."""
