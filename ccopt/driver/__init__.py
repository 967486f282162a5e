"""The whole job, from the first draw to the verdict."""
