"""The report: one page that says what a job read, how the runs look, and what differs."""
