"""No analysis: the work stops once the EEG is clean and on the scanner's clock."""
