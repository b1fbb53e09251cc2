"""What every command runs in: the Spark session, and the job with its row in `runs`."""
