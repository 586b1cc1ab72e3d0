"""Cut a plane into tiles, keep them alike, and send them to workers."""
