"""The case study of the paper: its published figures, the experiments, and their pictures."""
