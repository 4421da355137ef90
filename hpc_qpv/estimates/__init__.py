"""What one step hands the next: values with their fluctuations, from results or given errors."""
