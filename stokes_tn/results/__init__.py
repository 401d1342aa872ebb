"""What is derived from a solution: functions, forces, error indicators, pictures and files."""
