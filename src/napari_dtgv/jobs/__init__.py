"""Work on files and folders: one file, a batch, or an experiment of several conditions."""
