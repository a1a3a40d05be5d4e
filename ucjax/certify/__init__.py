"""What is proven of a solve: its bound, its status, or that no schedule exists."""
