"""Every file format that pupilflow reads or writes."""
