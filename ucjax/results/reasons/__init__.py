"""Why a case has no schedule."""
