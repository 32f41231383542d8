"""What every other folder stands on: checks, statuses, errors, records and compilation."""
