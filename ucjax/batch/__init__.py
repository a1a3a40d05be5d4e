"""Many scenarios of one case: sampling them, solving them in chunks, and summing them up."""
