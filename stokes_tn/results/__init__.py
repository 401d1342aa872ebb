"""What is derived from a solution: functions, forces, error indicators and files."""
