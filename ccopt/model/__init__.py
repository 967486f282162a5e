"""What a user states: objective, rows, scenarios, linear constraints and bounds."""
