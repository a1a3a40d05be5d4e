"""What each asset earns at a result's prices, and the most that it could have earned."""
