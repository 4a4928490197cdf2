"""What an ensemble keeps. Each recorder folds samples into its statistics while the loop runs."""
