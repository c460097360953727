"""M1 and M2 on normalised float planes."""
