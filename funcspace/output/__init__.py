"""Tables, figures, progress bars and files. Matplotlib and Rich are imported on first use."""
