"""The report.html of each kind of study."""
