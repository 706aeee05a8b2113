"""What users call: jobs that make snapshots, and the results that those hold."""
