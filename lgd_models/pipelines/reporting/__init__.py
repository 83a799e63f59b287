"""What people read of a run: its report, movement, explanations, findings and pages."""
