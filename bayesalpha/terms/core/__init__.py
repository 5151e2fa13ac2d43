"""What all terms share."""
