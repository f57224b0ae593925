"""Networks, problems, designs, results and errors."""
