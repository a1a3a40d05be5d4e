"""Many scenarios of one case: sampling them, and solving them in chunks."""
